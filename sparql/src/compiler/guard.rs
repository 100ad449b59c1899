//! Compiles a faster form of a query, for data in which no IRI can be read in two ways.
//!
//! `{trip}-{stop}` gives one IRI for (`a-b`, `c`) and (`a`, `b-c`), so it is compared as text,
//! which no key or index serves. Real data seldom has such values. Where a query joins on such a
//! template, it is compiled a second time with the columns compared one by one, together with a
//! guard that looks for values which would make that wrong.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;
use spargebra::Query;

use super::{Compiled, Compiler, Form};
use crate::iq::{Block, Input, Side, SideKind, Var, Vars};
use crate::mapping::Entry;
use crate::pattern::{Atom, Name};
use crate::shape::{self, Shape};
use crate::{Cancellation, optimize};

#[derive(Clone, Debug)]
pub struct GuardedQuery {
    /// If the guard has no row, `query` gives the answer. Both must read the same snapshot.
    pub guard: Compiled,
    pub query: Compiled,
}

/// The uses that a query makes of ambiguous templates.
#[derive(Debug, Default)]
pub(crate) struct Ambiguous {
    /// The T-mapping entries that have an ambiguous template, keyed by their address.
    entries: IndexMap<usize, Arc<Entry>>,
    /// For each variable, how many atoms bind it to an ambiguous template.
    uses: HashMap<Name, usize>,
}

impl Ambiguous {
    pub fn add(&mut self, atom: &Atom) {
        for entry in atom.branches.iter().map(|branch| &branch.entry) {
            if entry.terms.iter().any(|term| term.notes.ambiguous) {
                self.entries.insert(Arc::as_ptr(entry).addr(), entry.clone());
            }
        }
        for (at, name) in atom.names.iter().enumerate() {
            if atom.branches.iter().any(|branch| branch.terms[at].notes.ambiguous) {
                *self.uses.entry(*name).or_default() += 1;
            }
        }
    }

    /// Whether the query joins on such a template. If not, a guard could cost more than it saves.
    pub(super) fn is_joined(&self) -> bool {
        self.uses.values().any(|count| *count > 1)
    }

    /// Builds the guard, which has a row if some segment is ambiguous from both of its ends.
    fn guard(&self) -> Compiled {
        let mut vars = Vars::default();
        let mut obstacles: IndexMap<Shape, [Vec<Block>; 2]> = IndexMap::new();
        for entry in self.entries.values() {
            let terms = entry.terms.iter().filter(|term| term.notes.ambiguous);
            for (segment, conditions) in terms.flat_map(shape::ambiguities) {
                let ends = obstacles.entry(segment).or_default();
                for (blocks, condition) in ends.iter_mut().zip(conditions) {
                    let (rows, width) = entry.rows();
                    let (inputs, first) = (vec![Input::Block(rows.clone())], vars.reserve(width));
                    let found = Block { inputs, filters: vec![condition], ..Block::default() };
                    blocks.push_mut(found).rename(&mut |var| Var { id: first + var.id, ..var });
                }
            }
        }
        let any = |branches| Block::from(Input::Union { vars: Vec::new(), branches });
        let exists = |rows| Side { kind: SideKind::Semi, block: any(rows), on: Vec::new() };
        let both = |ends: [_; 2]| Block { sides: ends.map(exists).into(), ..Block::default() };
        let iq = any(obstacles.into_values().map(both).collect());
        Compiled::new(Form::Ask, iq, Vec::new(), vars)
    }
}

impl Compiler {
    pub(super) fn guarded(
        &self,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Option<Box<GuardedQuery>> {
        let build = || {
            let built = Compiler::build(&self.inputs, self.options.clone(), true).ok()?.0;
            Some(Compiler { inputs: self.inputs.clone(), ..built })
        };
        let injective = self.injective.as_ref()?.get_or_init(build).as_ref()?;
        let (query, read) =
            injective.for_user(self.user.clone()).lowered(query, cancellation).ok()?;
        let (query, mut guard) = (query.optimized(cancellation).ok()?, read.guard());
        self.bind_user(&mut guard).ok()?;
        optimize::optimize(&mut guard.iq, &mut guard.vars, cancellation);
        Some(Box::new(GuardedQuery { guard, query }))
    }
}

/// Prints the IQ that is run, with its guard and fallback if it has them.
impl fmt::Display for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(guarded) = &self.guarded else { return self.iq.fmt(f) };
        let GuardedQuery { guard, query } = &**guarded;
        write!(
            f,
            "{query}\nunless an IRI can be read in two ways, as when there is a row of\n{guard}\n"
        )?;
        write!(f, "in which case\n{}", self.iq)
    }
}
