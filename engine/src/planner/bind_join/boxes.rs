//! Narrows a part of a spatial join to the bounding box of the shapes that have been read.

use datafusion::error::Result;
use ontolake_catalog::value::Value;
use ontolake_geometry::Shape;
use ontolake_sparql::iq::Expr;

use super::keys::JoinState;
use super::links::SpatialLink;

impl JoinState {
    /// Returns the links to a part from smaller parts that are fully read.
    pub fn spatial_offers(&self, part: usize) -> impl Iterator<Item = &SpatialLink> {
        self.join.spatial.iter().filter(move |link| {
            link.to == part && self.whole[link.from.part].is_some() && self.pays(link)
        })
    }

    /// Whether a part in files should be read early, so that another part gets its box.
    pub fn gives_box(&self, part: usize) -> bool {
        let is_of_use = |link: &SpatialLink| self.whole[link.to].is_none() && self.pays(link);
        self.join.spatial.iter().any(|link| link.from.part == part && is_of_use(link))
    }

    fn pays(&self, link: &SpatialLink) -> bool {
        let (given, wanted, tuning) =
            (self.rows(link.from.part), self.rows(link.to), self.join.tuning);
        self.join.pushdown && given <= tuning.most_rows && wanted > given.max(tuning.few_rows)
    }

    /// Builds the conditions that a part's rows must meet to be near any shape that was offered.
    pub fn boxes(&self, part: usize) -> Result<Vec<Expr>> {
        let mut tests = Vec::new();
        for link in self.spatial_offers(part) {
            let values = self.column(link.from)?;
            let shapes = values.iter().filter_map(Value::as_str).filter_map(Shape::decoded);
            tests.extend(link.condition.prefilter(link.place, &Vec::from_iter(shapes)));
        }
        Ok(tests)
    }
}
