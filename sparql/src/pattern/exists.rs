//! Translates EXISTS to a mark join, and OPTIONAL with a condition that may hold EXISTS.

use spargebra::algebra::{Expression, GraphPattern};

use super::substitute::{Subqueries, commutes, mentioned};
use super::translate::{Result, Translator};
use super::{Form, Formula, Name, Pattern, SideKind};

impl Translator<'_> {
    /// Extends `outer` with a variable that tells whether `pattern` has a solution.
    pub(super) fn exists(&mut self, outer: &mut Pattern, pattern: &GraphPattern) -> Result<Name> {
        let mut inner = self.pattern(pattern)?;
        if self.graph.name.is_some_and(|graph| inner.names().contains(&graph)) {
            *outer = self.in_graph(outer.take());
        }
        let outer_names = outer.names();
        self.refuse_correlated_service(&inner, &outer_names, Subqueries::Independent)?;
        let (mark, shared) = (self.fresh(), &outer_names & &mentioned(&inner));
        let mut conditions = Vec::new();
        while let Pattern::Filter(input, condition) = inner {
            conditions.push(condition);
            inner = *input;
        }
        let condition = Formula::connect(Form::And, conditions);
        *outer = if commutes(&inner, &shared, Subqueries::Independent) {
            outer.take().side(SideKind::Exists(mark), inner, condition)
        } else {
            let seed = self.seed(outer, &shared, Subqueries::Independent)?;
            self.count_copies(&seed.solutions, seed.copies_in(&inner))?;
            let matches = seed.carry(inner.filter(condition)).transparent(seed.names(), false);
            outer.take().side(SideKind::Exists(mark), matches, Formula::TRUE)
        };
        Ok(mark)
    }

    /// Translates OPTIONAL, whose condition sees both sides and may hold EXISTS.
    pub(super) fn optional(
        &mut self,
        mut left: Pattern,
        right: Pattern,
        condition: Option<&Expression>,
    ) -> Result<Pattern> {
        let Some(condition) = condition else {
            return Ok(left.side(SideKind::Optional, right, Formula::TRUE));
        };
        // A trial run shows which variables the condition reads, and whether it adds any.
        let mut trial = Pattern::UNIT;
        let formula = self.formula(condition, &mut trial)?;
        if matches!(&trial, Pattern::Join(inputs) if inputs.is_empty()) {
            return Ok(left.side(SideKind::Optional, right, formula));
        }
        self.count_copies(&trial, 1)?;
        let read = &(&mentioned(&trial) | &formula.names()) & &left.names();
        let mut right = right;
        if !read.is_subset(&right.certain()) {
            // The right side gets the left's variables, so that it can test the condition itself.
            let seed = self.seed(&mut left, &read, Subqueries::Independent)?;
            let mut kept = right.names();
            let merged: Vec<(Name, Name)> = read.iter().map(|name| (*name, self.fresh())).collect();
            self.count_copies(&seed.solutions, 1)?;
            right = seed.joined(right);
            for (name, temporary) in &merged {
                right = right.extend(*temporary, seed.substitute(Formula::Variable(*name)));
                kept.remove(name);
            }
            right = right.transparent(
                kept.into_iter()
                    .chain(seed.names())
                    .chain(merged.iter().map(|(_, temporary)| *temporary)),
                false,
            );
            right = merged.iter().fold(right, |right, (name, temporary)| {
                right.extend(*name, Formula::Variable(*temporary))
            });
        }
        let formula = self.formula(condition, &mut right)?;
        Ok(left.side(SideKind::Optional, right.filter(formula), Formula::TRUE))
    }
}
