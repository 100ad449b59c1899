//! Divides a block's inputs into factors: sets that nothing links, whose product is the block.

use crate::iq::{Block, Expr, Side, VarSet, vars_of};

pub(super) struct Factors(Vec<Factor>);

struct Factor {
    /// The positions of the factor's inputs in the block.
    inputs: Vec<usize>,
    /// The variables of those inputs, and of the sides that read them.
    vars: VarSet,
}

impl Factors {
    /// Finds the factors. Sides link inputs, and so do the filters that `links` accepts.
    pub(super) fn of(block: &Block, links: impl Fn(&Expr) -> bool) -> Factors {
        let inputs = block.inputs.iter().enumerate();
        let alone = inputs
            .map(|(at, it)| Factor { inputs: vec![at], vars: it.vars().into_iter().collect() });
        let mut factors = Factors(alone.collect());
        for side in &block.sides {
            let vars = Factors::read_by(side);
            factors.link(&vars);
            let at = factors.place(&vars).unwrap_or(0);
            factors.0.iter_mut().skip(at).take(1).for_each(|it| it.vars.extend(side.vars()));
        }
        block.filters.iter().filter(|it| links(it)).for_each(|it| factors.link(&it.vars()));
        factors
    }

    /// The variables that a side reads or gives.
    pub(super) fn read_by(side: &Side) -> VarSet {
        vars_of(&side.on).into_iter().chain(side.vars()).collect()
    }

    /// Merges all the factors that have any of `vars`.
    pub(super) fn link(&mut self, vars: &VarSet) {
        let Some(at) = self.place(vars) else { return };
        let others = self.0.extract_if(at + 1.., |it| !it.vars.is_disjoint(vars));
        for mut other in others.collect::<Vec<_>>() {
            self.0[at].inputs.append(&mut other.inputs);
            self.0[at].vars.append(&mut other.vars);
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    /// The first factor that has any of `vars`.
    pub(super) fn place(&self, vars: &VarSet) -> Option<usize> {
        self.0.iter().position(|factor| !factor.vars.is_disjoint(vars))
    }

    pub(super) fn place_of_input(&self, input: usize) -> usize {
        self.0.iter().position(|factor| factor.inputs.contains(&input)).unwrap_or(0)
    }
}
