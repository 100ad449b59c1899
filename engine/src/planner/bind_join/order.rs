//! The order in which a join takes its parts, and the plan that joins them.

use datafusion::error::Result;
use ontolake_sparql::iq::Expr;

use super::Join;
use super::keys::Known;
use super::links::Key;
use crate::plan::join;
use crate::plan::node::Node;

impl Known {
    /// The inner parts: the largest streams, and each next one adds the fewest rows.
    pub fn order(&self) -> Vec<usize> {
        let (known, join) = (self, &self.join);
        let mut rest: Vec<usize> =
            (0..join.parts.len()).filter(|part| join.parts[*part].side.is_none()).collect();
        let mut order: Vec<usize> = Vec::new();
        while !rest.is_empty() {
            let cost = |part: usize| {
                if order.is_empty() {
                    return (known.whole[part].is_some(), -known.rows(part));
                }
                let values = |class: &Vec<Key>| {
                    let own = class.iter().find(|key| key.part == part)?;
                    let placed = class.iter().filter(|key| order.contains(&key.part));
                    Some(
                        placed
                            .map(|key| known.values(*key))
                            .reduce(f64::min)?
                            .max(known.values(*own)),
                    )
                };
                let values = join.classes.iter().filter_map(values).reduce(|a, b| a * b);
                (values.is_none(), known.rows(part) / values.unwrap_or(1.0))
            };
            let best = (0..rest.len()).min_by(|a, b| {
                let (a, b) = (cost(rest[*a]), cost(rest[*b]));
                a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))
            });
            order.push(rest.remove(best.unwrap_or(0)));
        }
        order
    }
}

impl Join {
    /// `node` gives the rows of a part.
    pub(super) fn assembled(
        &self,
        order: &[usize],
        mut node: impl FnMut(usize) -> Result<Node>,
    ) -> Result<Node> {
        let inner = order.iter().map(|part| node(*part)).collect::<Result<_>>()?;
        let sides =
            self.parts.iter().enumerate().filter_map(|(at, part)| Some((at, part.side.clone()?)));
        let sides =
            sides.map(|(at, (kind, on))| Ok((kind, node(at)?, on))).collect::<Result<_>>()?;
        let mut filters = Vec::new();
        for mut class in self.classes.iter().cloned() {
            class.sort_by_key(|key| order.iter().position(|part| *part == key.part));
            filters
                .extend(class[1..].iter().map(|key| Expr::from(class[0].var).same(key.var.into())));
        }
        filters.extend(self.filters.iter().cloned());
        join::all(inner, sides, filters, &self.outputs, &mut self.vars.clone())
    }

    /// The join of the whole parts, in the order that their estimates suggest.
    #[cfg(feature = "cluster")]
    pub(super) fn without_keys(self: &std::sync::Arc<Self>) -> Result<Node> {
        self.assembled(&Known::new(self.clone()).order(), |at| {
            let part = &self.parts[at];
            Ok(Node { plan: part.whole.clone(), vars: part.vars().into_iter().collect() })
        })
    }
}
