//! Computes a grouping or a closure once where a statement has it several times.
//!
//! ```text
//! SELECT … FROM (SELECT … GROUP BY a) q1,   =>  WITH c1 AS (SELECT … GROUP BY a)
//!   (SELECT MAX(…) FROM (SELECT … GROUP BY a) q2) q3    SELECT … FROM c1 q1,
//!                                                         (SELECT MAX(…) FROM c1 q2) q3
//! ```
//!
//! Preconditions:
//! 1. The input is a grouping, a closure or a [magic set](super::lookups). The database
//!    computes those whole anyway, while it may merge any other subquery into the joins around it.
//! 2. The copies differ only in the names of their variables, and are not volatile.

use std::collections::HashMap;
use std::convert::identity;

use ontolake_connectors::sql::{CommonTable, Query, Scalar};
use ontolake_sparql::iq::{Block, Input};

use super::{Attempt, Rows, TOO_LARGE, Writer};

#[derive(Default)]
pub(super) struct CommonTables {
    /// The signatures of the repeated inputs, each with its index in `written` once it has one.
    repeated: HashMap<String, Option<usize>>,
    pub written: Vec<CommonTable>,
}

// (1)
fn is_materialised(input: &Input) -> bool {
    matches!(input, Input::Group { .. } | Input::Closure(_))
}

fn candidates<'b>(block: &'b Block, out: &mut Vec<&'b Input>) {
    out.extend(block.inputs.iter().filter(|input| is_materialised(input)));
    block.children().for_each(|child| candidates(child, out));
}

impl CommonTables {
    pub fn of(block: &Block, magic_sets: &[Input]) -> CommonTables {
        let (mut inputs, mut counts) = (Vec::new(), HashMap::new());
        candidates(block, &mut inputs);
        if inputs.len() > 1 {
            // (2)
            for signature in inputs.into_iter().filter_map(Input::signature) {
                *counts.entry(signature).or_insert(0) += 1;
            }
        }
        let repeated = counts.into_iter().filter(|(_, count)| *count > 1);
        let repeated = repeated.map(|(signature, _)| signature);
        let repeated = repeated.chain(magic_sets.iter().filter_map(Input::signature));
        let repeated = repeated.map(|signature| (signature, None)).collect();
        CommonTables { repeated, written: Vec::new() }
    }

    /// Returns the input's signature, if the input is repeated.
    pub fn signature(&self, input: &Input) -> Option<String> {
        let may_be = !self.repeated.is_empty()
            && (is_materialised(input) || matches!(input, Input::Block(_)));
        may_be.then(|| input.signature())?.filter(|own| self.repeated.contains_key(own))
    }
}

impl Writer<'_> {
    /// Reads a repeated input's rows from the common table that is written for its first copy.
    pub(super) fn common_table(&mut self, input: &Input, signature: String) -> Attempt<Rows> {
        let at = match self.common.repeated.get(&signature).copied().flatten() {
            Some(at) => at,
            None => {
                let query = Query::Select(self.computed(input)?.into_select());
                let name = format!("ontolake_{}", self.alias('c'));
                let table = self.can(self.dialect.common_table(query, &name), TOO_LARGE)?;
                let at = self.common.written.len();
                self.common.written.push(table);
                self.common.repeated.insert(signature, Some(at));
                at
            }
        };
        let alias = self.alias('q');
        let (from, columns) = self.common.written[at].read(&alias);
        let mark = if is_materialised(input) { identity } else { Scalar::of_few_rows };
        Ok(Rows::of(from, &input.vars(), columns.into_iter().map(mark)))
    }
}
