//! Cuts the edges of two shapes wherever they meet, and tells which shape each piece belongs to.

use std::collections::HashMap;

use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{Coord, Line};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::parts::Parts;

/// A stretch of one or more edges, inside which no edge of the other shape ends or crosses.
pub(crate) struct Piece {
    pub line: Line,
    /// For each shape, whether one of its lines runs here.
    pub is_line: [bool; 2],
    /// For each shape with a ring here, whether that runs in the direction of `line`.
    pub ring: [Option<bool>; 2],
}

pub(crate) struct Noding {
    /// The pieces, in the order of the edges. Each stands once.
    pub pieces: Vec<Piece>,
    /// The points at which an edge of one shape meets an edge of the other.
    pub contacts: Vec<Coord>,
}

struct Edge {
    line: Line,
    shape: usize,
    is_ring: bool,
}

pub(crate) fn key(Coord { x, y }: Coord) -> [u64; 2] {
    [(x + 0.0).to_bits(), (y + 0.0).to_bits()]
}

pub(crate) fn node(shapes: [&Parts; 2]) -> Noding {
    let mut edges = Vec::new();
    for (shape, parts) in shapes.into_iter().enumerate() {
        let lines = parts.lines.iter().map(|it| (it, false));
        for (own, is_ring) in lines.chain(parts.rings().map(|it| (it, true))) {
            let lines = own.lines().filter(|line| line.start != line.end);
            edges.extend(lines.map(|line| Edge { line, shape, is_ring }));
        }
    }
    let numbered = edges.iter().enumerate().map(|(at, edge)| GeomWithData::new(edge.line, at));
    let index = RTree::bulk_load(numbered.collect());
    let (mut cuts, mut contacts) = (vec![Vec::new(); edges.len()], Vec::new());
    for (a, b) in index.intersection_candidates_with_other_tree(&index) {
        let points = match line_intersection(*a.geom(), *b.geom()).filter(|_| a.data < b.data) {
            Some(LineIntersection::SinglePoint { intersection, .. }) => [intersection; 2],
            Some(LineIntersection::Collinear { intersection: it }) => [it.start, it.end],
            None => continue,
        };
        cuts[a.data].extend(points);
        cuts[b.data].extend(points);
        if edges[a.data].shape != edges[b.data].shape {
            contacts.extend(points);
        }
    }
    Noding { pieces: pieces(&edges, cuts), contacts }
}

fn pieces(edges: &[Edge], cuts: Vec<Vec<Coord>>) -> Vec<Piece> {
    let (mut pieces, mut places) = (Vec::new(), HashMap::new());
    for (edge, mut points) in edges.iter().zip(cuts) {
        let (start, direction) = (edge.line.start, edge.line.delta());
        let along = |it: &Coord| (it.x - start.x) * direction.x + (it.y - start.y) * direction.y;
        points.extend([start, edge.line.end]);
        points.sort_by(|a, b| along(a).total_cmp(&along(b)));
        points.dedup();
        for pair in points.windows(2) {
            let (line, ends) = (Line::new(pair[0], pair[1]), [key(pair[0]), key(pair[1])]);
            let at =
                *places.entry([ends[0].min(ends[1]), ends[0].max(ends[1])]).or_insert_with(|| {
                    pieces.push(Piece { line, is_line: [false; 2], ring: [None; 2] });
                    pieces.len() - 1
                });
            let piece = &mut pieces[at];
            match edge.is_ring {
                true => piece.ring[edge.shape] = Some(piece.line == line),
                false => piece.is_line[edge.shape] = true,
            }
        }
    }
    pieces
}
