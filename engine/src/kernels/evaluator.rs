//! Runs a program over one batch.

use arrow::array::{ArrayRef, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{FilterBuilder, FilterPredicate};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use hashbrown::HashMap;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::convert;

use super::Budget;
use super::datum::{Datum, booleans, nulls_of};
use super::layout::with_stack;
use super::merge::{Branch, expand, merge};
use super::program::{COSTLY, Kind, Node, NodeId};

/// Picking a row out of a batch and putting its result back takes about this many comparisons.
const SELECTION_COST: usize = 32;
/// A larger expression reads more columns, each of which must be picked from, so its cost counts
/// only up to this.
const GREATEST_SAVING: u32 = 8;

pub(super) struct Evaluator<'a> {
    nodes: &'a [Node],
    columns: &'a [ArrayRef],
    batch_rows: usize,
    budget: &'a Budget,
    /// Each selection picks from the rows of the one before, and the last gives the current rows.
    selections: Vec<Selection>,
    /// The values of columns and shared nodes: for the batch, and then for each selection.
    values: Vec<HashMap<NodeId, Datum>>,
}

struct Selection {
    rows: BooleanBuffer,
    predicate: FilterPredicate,
}

impl<'a> Evaluator<'a> {
    pub fn new(
        nodes: &'a [Node],
        columns: &'a [ArrayRef],
        batch_rows: usize,
        budget: &'a Budget,
    ) -> Evaluator<'a> {
        let values = vec![HashMap::new()];
        Evaluator { nodes, columns, batch_rows, budget, selections: Vec::new(), values }
    }

    fn rows(&self) -> usize {
        self.selections.last().map_or(self.batch_rows, |selection| selection.predicate.count())
    }

    /// Narrows the current rows to those in `rows`, and tells whether that leaves any out. A column
    /// is filtered only when it is next read.
    pub fn narrow(&mut self, rows: &BooleanBuffer) -> bool {
        let is_narrower = rows.count_set_bits() < rows.len();
        if is_narrower {
            let mask = BooleanArray::new(rows.clone(), None);
            let predicate = FilterBuilder::new(&mask).optimize().build();
            self.selections.push(Selection { rows: rows.clone(), predicate });
            self.values.push(HashMap::new());
        }
        is_narrower
    }

    /// Expands bits for the current rows into bits for the whole batch, with the others unset.
    pub fn for_all_rows(&self, bits: BooleanBuffer) -> BooleanBuffer {
        self.selections.iter().rev().fold(bits, |bits, selection| expand(&bits, &selection.rows))
    }

    /// Applies the filters in order, which may narrow the rows. It gives those of the current rows
    /// that pass them all.
    pub fn filter(&mut self, filters: &[NodeId]) -> Result<BooleanBuffer> {
        let mut kept = BooleanBuffer::new_set(self.rows());
        for &filter in filters {
            let count = kept.count_set_bits();
            if count == 0 {
                break;
            }
            if self.gains_by_narrowing(filter, count) && self.narrow(&kept) {
                kept = BooleanBuffer::new_set(count);
            }
            kept = &kept & &self.value(filter)?.rows_that_are(true, kept.len())?;
        }
        Ok(kept)
    }

    fn gains_by_narrowing(&self, id: NodeId, wanted: usize) -> bool {
        let cost = self.nodes[id].cost;
        let saving = self.rows() * cost.min(GREATEST_SAVING) as usize;
        (cost == COSTLY || wanted * SELECTION_COST <= saving)
            && !self.values.last().is_some_and(|values| values.contains_key(&id))
    }

    /// Returns the node's value for the current rows, of which there must be some.
    pub fn value(&mut self, id: NodeId) -> Result<Datum> {
        let node = &self.nodes[id];
        if let Kind::Column(at) = node.kind
            && !self.values[0].contains_key(&id)
        {
            let array = self.columns.get(at).filter(|array| array.len() == self.batch_rows);
            let array = array.ok_or_else(|| internal_datafusion_err!("a batch lacks a column"))?;
            let column = Datum::new(node.column_type.ty, convert(array, &node.column_type)?);
            self.values[0].insert(id, column);
        }
        if let Some(value) = self.known(id)? {
            return Ok(value);
        }
        let value = with_stack(|| self.compute(node))?;
        if let Some(values) = self.values.last_mut().filter(|_| node.is_shared) {
            values.insert(id, value.clone());
        }
        Ok(value)
    }

    /// Finds a value that was computed for the current rows or more, and cuts it down to them.
    fn known(&mut self, id: NodeId) -> Result<Option<Datum>> {
        let mut levels = self.values.iter().enumerate().rev();
        let found = levels.find_map(|(level, values)| Some((level, values.get(&id)?.clone())));
        let Some((level, mut value)) = found else { return Ok(None) };
        if !value.is_scalar {
            for (selection, values) in self.selections.iter().zip(&mut self.values[1..]).skip(level)
            {
                value.array = selection.predicate.filter(&value.array)?;
                values.insert(id, value.clone());
            }
        }
        Ok(Some(value))
    }

    fn compute(&mut self, node: &Node) -> Result<Datum> {
        let (ty, args) = (node.column_type.ty, &node.args[..]);
        match &node.kind {
            Kind::Column(_) => Err(internal_datafusion_err!("a column was not read")),
            Kind::Constant(value) => Ok(value.clone()),
            Kind::And => self.connective(args, false),
            Kind::Or => self.connective(args, true),
            Kind::Case => self.case(ty, args),
            Kind::Coalesce => self.coalesce(ty, args),
            Kind::Kernel(kernel) => {
                let args = args.iter().map(|arg| self.value(*arg)).collect::<Result<Vec<_>>>()?;
                if node.cost == COSTLY {
                    self.budget.check()?;
                }
                kernel.apply(ty, &args, self.rows(), self.budget)
            }
        }
    }

    /// Computes the node's value for some of the current rows, or `None` if `rows` has none.
    fn branch(&mut self, id: NodeId, rows: &BooleanBuffer) -> Result<Option<Branch>> {
        let count = rows.count_set_bits();
        if count == 0 {
            return Ok(None);
        }
        let is_narrowed = self.gains_by_narrowing(id, count) && self.narrow(rows);
        let value = self.value(id)?;
        if is_narrowed {
            self.selections.pop();
            self.values.pop();
        }
        Ok(Some(Branch { value, rows: rows.clone(), is_narrowed }))
    }

    /// Computes `Or` if `decisive` is true, and `And` if it is false.
    fn connective(&mut self, args: &[NodeId], decisive: bool) -> Result<Datum> {
        let mut undecided = BooleanBuffer::new_set(self.rows());
        let mut all_valid = undecided.clone();
        for &arg in args {
            let Some(branch) = self.branch(arg, &undecided)? else { break };
            undecided = &undecided ^ &branch.rows_that_are(decisive)?;
            if branch.value.array.null_count() > 0 {
                all_valid = &all_valid & &branch.valid();
            }
        }
        let decided = !&undecided;
        let nulls = nulls_of(&decided | &all_valid);
        Ok(Datum::new(Type::Bool, booleans(if decisive { decided } else { undecided }, nulls)))
    }

    fn case(&mut self, ty: Type, args: &[NodeId]) -> Result<Datum> {
        let (arms, otherwise) = args.as_chunks::<2>();
        let (mut open, mut branches) = (BooleanBuffer::new_set(self.rows()), Vec::new());
        for &[condition, value] in arms {
            let Some(condition) = self.branch(condition, &open)? else { break };
            let chosen = condition.rows_that_are(true)?;
            branches.extend(self.branch(value, &chosen)?);
            open = &open ^ &chosen;
        }
        for &value in otherwise {
            branches.extend(self.branch(value, &open)?);
        }
        // The first branch is the cheapest to merge, and the last tends to have the most rows.
        branches.reverse();
        merge(ty, branches, self.rows())
    }

    fn coalesce(&mut self, ty: Type, args: &[NodeId]) -> Result<Datum> {
        let (mut open, mut branches) = (BooleanBuffer::new_set(self.rows()), Vec::new());
        for &arg in args {
            let Some(branch) = self.branch(arg, &open)? else { break };
            open = &open ^ &branch.valid();
            branches.push(branch);
        }
        merge(ty, branches, self.rows())
    }
}
