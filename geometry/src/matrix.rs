//! Defines the DE-9IM matrix of two shapes, and the relations that it decides.

use geo::coordinate_position::CoordPos;
use geo::dimensions::Dimensions;
use geo::relate::IntersectionMatrix;
use ontolake_catalog::spatial::Relation;

/// The dimension in which the interior, boundary and exterior of one shape meet those of another,
/// row by row. A cell is one of `F`, `0`, `1` and `2`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Matrix(pub [u8; 9]);

impl From<IntersectionMatrix> for Matrix {
    fn from(matrix: IntersectionMatrix) -> Matrix {
        let order = [CoordPos::Inside, CoordPos::OnBoundary, CoordPos::Outside];
        Matrix(std::array::from_fn(|at| match matrix.get(order[at / 3], order[at % 3]) {
            Dimensions::Empty => b'F',
            Dimensions::ZeroDimensional => b'0',
            Dimensions::OneDimensional => b'1',
            Dimensions::TwoDimensional => b'2',
        }))
    }
}

impl Matrix {
    pub fn transposed(self) -> Matrix {
        Matrix(std::array::from_fn(|at| self.0[at % 3 * 3 + at / 3]))
    }

    pub fn matches(self, pattern: &[u8; 9]) -> bool {
        self.0.iter().zip(pattern).all(|(cell, wanted)| match wanted {
            b'*' => true,
            b'T' => *cell != b'F',
            _ => cell == wanted,
        })
    }

    /// Decides a relation as Simple Features Access §6.1.15.3 does.
    pub fn shows(self, relation: Relation) -> bool {
        let is_disjoint = self.matches(b"FF*FF****");
        // The dimension of a shape is the greatest in which its interior meets anything.
        let dimension = |cells: [usize; 3]| {
            cells.into_iter().map(|at| self.0[at]).filter(|cell| *cell != b'F').max()
        };
        let (a, b) = (dimension([0, 1, 2]), dimension([0, 3, 6]));
        let are_lines = a == Some(b'1') && b == a;
        match relation {
            Relation::Equals => self.matches(b"**F**FFF*"),
            Relation::Disjoint => is_disjoint,
            Relation::Intersects => !is_disjoint,
            Relation::Touches => !is_disjoint && self.0[0] == b'F',
            Relation::Crosses if a < b => self.matches(b"T*T******"),
            Relation::Crosses if a > b => self.matches(b"T*****T**"),
            Relation::Crosses => are_lines && self.0[0] == b'0',
            Relation::Within => self.matches(b"T*F**F***"),
            Relation::Contains => self.matches(b"T*****FF*"),
            Relation::Overlaps if are_lines => self.matches(b"1*T***T**"),
            Relation::Overlaps => a == b && self.matches(b"T*T***T**"),
            Relation::Pattern(pattern) => self.matches(&pattern),
        }
    }
}
