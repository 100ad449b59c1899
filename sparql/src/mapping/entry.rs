//! Defines a T-mapping entry: the rows of one class or property whose terms share their shapes.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use ontolake_catalog::schema::Relation;

use super::assertion::{Assertion, constant_iri};
use crate::binding::{Cases, Packing, pack};
use crate::iq::{Block, Input, Var, Vars};
use crate::optimize::{self, unread};
use crate::shape::{Shape, Term};

/// Some rows, with terms over their outputs. Duplicates among the rows mean nothing.
#[derive(Debug)]
pub(crate) struct Entry {
    rows: Arc<Rows>,
    /// A quad's subject, predicate and object, and its graph unless that is the default graph.
    pub terms: Vec<Term>,
}

/// An entry's rows, which are optimised when first read, so that unused entries cost nothing.
#[derive(Debug)]
struct Rows {
    plain: (Block, Vars),
    minimised: Option<OnceLock<Minimised>>,
}

#[derive(Debug)]
struct Minimised {
    rows: (Block, Vars),
    unread: Vec<Arc<Relation>>,
}

impl Entry {
    /// Unites rows whose terms have the same shapes. The blocks must have no outputs yet.
    pub(crate) fn new(members: Vec<(Block, Vec<Term>)>, minimise: bool) -> Arc<Entry> {
        let mut vars = Vars::default();
        let (mut branches, mut rows) = (Vec::new(), Vec::new());
        for (mut block, mut terms) in members {
            let mut names = HashMap::new();
            let mut rename = |var: Var| *names.entry(var).or_insert_with(|| vars.fresh(var.ty));
            block.rename(&mut rename);
            terms.iter_mut().for_each(|term| term.rename(&mut rename));
            branches.push(block);
            rows.push(terms);
        }
        let mut terms = Vec::new();
        for position in 0..rows[0].len() {
            let values: Vec<Cases> = rows.iter().map(|row| row[position].clone().into()).collect();
            let mut packed = pack(&values, Packing::Loose, &mut vars);
            branches
                .iter_mut()
                .zip(packed.columns)
                .for_each(|(branch, columns)| branch.outputs.extend(columns));
            terms.push(packed.binding.shapes.remove(0).1);
        }
        let block = match branches.len() {
            1 => branches.remove(0),
            _ => Input::Union { vars: branches[0].vars(), branches }.into(),
        };
        let rows = Rows { plain: (block, vars), minimised: minimise.then(OnceLock::new) };
        Arc::new(Entry { rows: Arc::new(rows), terms })
    }

    /// Groups assertions into one entry for each combination of shapes.
    pub(crate) fn all(
        assertions: impl IntoIterator<Item = Assertion>,
        minimise: bool,
    ) -> Vec<Arc<Entry>> {
        // All constant IRIs count as one shape, since they become one column.
        let key = |term: &Term| constant_iri(term).is_none().then(|| term.shape());
        let mut groups: IndexMap<Vec<Option<Shape>>, Vec<_>> = IndexMap::new();
        for each in assertions {
            let terms: Vec<Term> =
                [each.subject, each.predicate, each.object].into_iter().chain(each.graph).collect();
            groups.entry(terms.iter().map(key).collect()).or_default().push((each.rows, terms));
        }
        groups.into_values().map(|members| Entry::new(members, minimise)).collect()
    }

    /// The rows, and a number above the id of every variable in them.
    pub(crate) fn rows(&self) -> (&Block, u32) {
        let (block, vars) = self.minimised().map_or(&self.rows.plain, |it| &it.rows);
        (block, vars.count())
    }

    /// The relations that the mappings read and the rows do not, perhaps because of constraints.
    pub(crate) fn unread(&self) -> &[Arc<Relation>] {
        self.minimised().map_or(&[], |it| &it.unread)
    }

    fn minimised(&self) -> Option<&Minimised> {
        Some(self.rows.minimised.as_ref()?.get_or_init(|| {
            let (mut block, mut vars) = self.rows.plain.clone();
            optimize::minimise(&mut block, &mut vars);
            Minimised { unread: unread::removed(&self.rows.plain.0, &block), rows: (block, vars) }
        }))
    }

    /// Copies the entry with another constant at `position`.
    pub(super) fn with(&self, position: usize, constant: Term) -> Arc<Entry> {
        let mut terms = self.terms.clone();
        terms[position] = constant;
        Arc::new(Entry { rows: self.rows.clone(), terms })
    }
}
