//! Keeps the shapes of one side of a spatial join in an R-tree.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, PoisonError, RwLock};

use ontolake_catalog::spatial::{Relation, Srid};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use crate::proximity::Proximity;
use crate::shape::Shape;
use crate::sphere::Vector;

/// Boxes for a distance are in space, around the globe. Those for a relation are flat.
type Tree = RTree<GeomWithData<Rectangle<Vector>, usize>>;

pub struct Index {
    condition: Proximity,
    /// Whether the indexed shapes are the first argument of the condition.
    is_first: bool,
    shapes: Vec<Option<Shape>>,
    systems: BTreeSet<Srid>,
    /// A relation is decided in the system of its first argument, so each system has a tree.
    trees: RwLock<HashMap<Srid, Arc<Tree>>>,
}

impl Index {
    /// A shape takes about this many bytes here, besides a multiple of its encoding.
    pub const BYTES_PER_SHAPE: usize = 600;
    pub const BYTES_PER_ENCODED_BYTE: usize = 6;

    pub fn new(condition: Proximity, is_first: bool, shapes: Vec<Option<Shape>>) -> Index {
        let systems = shapes.iter().flatten().map(|it| it.srid.as_stored()).collect();
        Index { condition, is_first, shapes, systems, trees: RwLock::default() }
    }

    /// Lists the positions of the shapes that may meet the condition with `other`.
    pub fn candidates(&self, other: &Shape, found: &mut Vec<usize>) {
        let mut search = |srid: Srid| {
            if let Some(own) = self.envelope(other, srid, self.condition.reach()) {
                let tree = self.tree(srid);
                found.extend(tree.locate_in_envelope_intersecting(own).map(|it| it.data));
            }
        };
        match self.condition {
            Proximity::Near { .. } => search(Srid::CRS84),
            Proximity::Related(_) if self.is_first => self.systems.iter().copied().for_each(search),
            Proximity::Related(_) => search(other.srid.as_stored()),
        }
    }

    /// Whether the shape at a position meets the condition with `other`.
    pub fn matches(&self, at: usize, other: &Shape) -> bool {
        self.shapes[at].as_ref().is_some_and(|own| match self.is_first {
            true => self.condition.holds(own, other),
            false => self.condition.holds(other, own),
        })
    }

    fn tree(&self, srid: Srid) -> Arc<Tree> {
        if let Some(tree) = self.trees.read().unwrap_or_else(PoisonError::into_inner).get(&srid) {
            return tree.clone();
        }
        let is_by_system = self.is_first && matches!(self.condition, Proximity::Related(_));
        let entry = |(at, shape): (usize, &Option<Shape>)| {
            let shape = shape.as_ref().filter(|it| !is_by_system || it.srid.is_like(srid))?;
            let envelope = self.envelope(shape, srid, self.condition.reach().map(|_| 0.0))?;
            Some(GeomWithData::new(Rectangle::from_aabb(envelope), at))
        };
        let all = || RTree::bulk_load(self.shapes.iter().enumerate().filter_map(entry).collect());
        let mut trees = self.trees.write().unwrap_or_else(PoisonError::into_inner);
        trees.entry(srid).or_insert_with(|| Arc::new(all())).clone()
    }

    /// Returns the box of a shape, or `None` if it matches nothing. For a distance, the box also
    /// holds all that is within `reach` degrees.
    fn envelope(&self, shape: &Shape, srid: Srid, reach: Option<f64>) -> Option<AABB<Vector>> {
        if let Some(reach) = reach {
            // A chord is shorter than its angle.
            let (cap, reach) = (shape.cap()?, reach.to_radians());
            let corner = |sign: f64| cap.centre.map(|it| it + sign * (cap.angle + reach + 1e-12));
            return Some(AABB::from_corners(corner(-1.0), corner(1.0)));
        }
        Some(match shape.in_system(srid, |it| Some(it.bounds()))? {
            Some(it) => {
                AABB::from_corners([it.min().x, it.min().y, 0.0], [it.max().x, it.max().y, 0.0])
            }
            // Empty shapes are equal to each other, so they meet off the plane.
            None if self.condition == Proximity::Related(Relation::Equals) => {
                AABB::from_point([0.0, 0.0, 1.0])
            }
            None => return None,
        })
    }
}
