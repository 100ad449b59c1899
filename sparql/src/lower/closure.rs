//! Lowers the transitive closure of a path, with each node held in a few columns.

use std::collections::BTreeMap;

use super::{Lowerer, Solutions};
use crate::binding::{Binding, Packing, pack};
use crate::iq::{self, Block, Expr, Input, Var};
use crate::pattern::Closure;

impl Lowerer<'_> {
    pub(super) fn closure(&mut self, closure: &Closure) -> Solutions {
        let edges = self.pattern(&closure.edges);
        if edges.rows.is_empty() {
            return Solutions::empty();
        }
        // A walk stays in one graph, so a node includes its graph. A seed gets it from an edge.
        let seeds = closure.seeds.as_ref().map(|seeds| match closure.graph {
            Some(_) => self.join(&[seeds.clone(), closure.edges.clone()]),
            None => self.pattern(seeds),
        });
        let none = Solutions::empty();
        let seeded = seeds.as_ref().unwrap_or(&none);
        let mut starts = seeded.cases(closure.start).meeting(&edges.cases(closure.start));
        let is_start = starts.bound();
        starts.certain = true;

        let node = pack(
            &[edges.cases(closure.start), edges.cases(closure.end), starts],
            Packing::Key,
            &mut self.vars,
        );
        let mut parts = vec![(closure.start, Some(closure.end), node)];
        if let Some(graph) = closure.graph {
            let values = [edges.cases(graph), edges.cases(graph), seeded.cases(graph)];
            parts.push((graph, None, pack(&values, Packing::Key, &mut self.vars)));
        }

        let [mut from, mut to, mut seed] = [const { Vec::new() }; 3];
        let (mut start_vars, mut end_vars, mut bindings) =
            (Vec::new(), Vec::new(), BTreeMap::new());
        for (start, end, packed) in parts {
            for (columns, own) in [&mut from, &mut to, &mut seed].into_iter().zip(&packed.columns) {
                columns
                    .extend(own.iter().map(|(var, expr)| (self.vars.fresh(var.ty), expr.clone())));
            }
            let own: Vec<Var> = packed.columns[0].iter().map(|(var, _)| *var).collect();
            let twins: BTreeMap<Var, Var> =
                own.iter().map(|var| (*var, self.vars.fresh(var.ty))).collect();
            let binding = Binding { certain: true, ..packed.binding };
            let mut injective = binding.clone();
            injective.tag = injective.tag.map(|tag| twins[&tag]);
            injective.shapes.iter_mut().for_each(|(_, term)| term.rename(&mut |var| twins[&var]));
            end_vars.extend(own.iter().map(|var| twins[var]));
            start_vars.extend(own);
            bindings.insert(start, binding);
            bindings.extend(end.map(|end| (end, injective)));
        }
        if from.is_empty() {
            // The only node is a constant, but the closure still needs a column for it.
            for columns in [&mut from, &mut to, &mut seed] {
                columns.push((self.vars.fresh(Expr::TRUE.ty()), Expr::TRUE));
            }
            for vars in [&mut start_vars, &mut end_vars] {
                vars.push(self.vars.fresh(Expr::TRUE.ty()));
            }
        }
        let seeds = seeds.map(|mut seeds| {
            seeds.filter(&is_start);
            Block { outputs: seed, ..seeds.rows }
        });
        let edges = Block { outputs: [from, to].concat(), ..edges.rows };
        Solutions::over(
            Input::Closure(Box::new(iq::Closure {
                edges,
                seeds,
                vars: [start_vars, end_vars].concat(),
            })),
            bindings,
        )
    }
}
