//! Compiles filters and outputs into one graph, in which equal subexpressions are one node.

use std::collections::HashMap;

use arrow::array::{ArrayRef, BooleanArray, new_empty_array};
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use memchr::memmem::Finder;
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_geometry::Call;
use ontolake_sparql::eval::{self, Local};
use ontolake_sparql::iq::Expr;

use super::datum::Datum;
use super::evaluator::Evaluator;
use super::in_list::InList;
use super::kernel::Kernel;
use super::layout::{constant_type, result_type, with_stack};
use super::{Budget, Layout};

/// A selection and projection, ready to run on batches of one layout.
#[derive(Debug)]
pub struct Program {
    /// The nodes, each of which comes after its arguments.
    nodes: Vec<Node>,
    filters: Vec<NodeId>,
    outputs: Vec<(NodeId, ColumnType)>,
}

pub(super) type NodeId = usize;

#[derive(Debug)]
pub(super) struct Node {
    pub kind: Kind,
    pub args: Vec<NodeId>,
    /// A form that holds all the node's values, though a batch of them may be in another.
    pub column_type: ColumnType,
    /// The work for one row, with that of the node's arguments, in integer comparisons.
    pub cost: u32,
    /// Whether its value is needed in several places, and so is kept for the batch.
    pub is_shared: bool,
}

/// The cost of whatever can fail the query or is far slower than picking out its rows. Such a node
/// is computed only for the rows that need it.
pub(super) const COSTLY: u32 = u32::MAX;

#[derive(Debug)]
pub(super) enum Kind {
    Column(usize),
    Constant(Datum),
    And,
    Or,
    Case,
    Coalesce,
    Kernel(Kernel),
}

impl Program {
    /// Compiles filters and outputs. Each output is converted to the form that comes with it.
    pub fn compile(
        input: &Layout,
        filters: &[Expr],
        outputs: &[(Expr, ColumnType)],
    ) -> Result<Program> {
        let mut compiler = Compiler { input, nodes: Vec::new(), known: HashMap::new() };
        let filters = filters.iter().flat_map(Expr::conjuncts).map(|filter| compiler.add(filter));
        let filters = filters.collect::<Result<Vec<_>>>()?;
        let outputs = outputs.iter().map(|(expr, to)| Ok((compiler.add(expr)?, to.clone())));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;

        let mut nodes = compiler.nodes;
        let mut uses = vec![0usize; nodes.len()];
        let roots = filters.iter().chain(outputs.iter().map(|(id, _)| id));
        nodes.iter().flat_map(|node| &node.args).chain(roots).for_each(|id| uses[*id] += 1);
        nodes.iter_mut().zip(uses).for_each(|(node, uses)| node.is_shared = uses > 1);
        Ok(Program { nodes, filters, outputs })
    }

    /// Estimates the bytes that the values of all nodes take for one row, apart from long texts.
    pub fn row_bytes(&self) -> usize {
        self.nodes.len().max(1) * size_of::<i128>()
    }

    /// Computes the outputs for the rows that pass the filters, and counts those rows.
    pub fn evaluate(
        &self,
        columns: &[ArrayRef],
        rows: usize,
        budget: &Budget,
    ) -> Result<(Vec<ArrayRef>, usize)> {
        let mut evaluator = Evaluator::new(&self.nodes, columns, rows, budget);
        let kept = evaluator.filter(&self.filters)?;
        let rows = kept.count_set_bits();
        if rows > 0 && !self.outputs.is_empty() {
            evaluator.narrow(&kept);
        }
        let output = |(id, to): &(NodeId, ColumnType)| match rows {
            0 => Ok(new_empty_array(&to.data_type)),
            _ => evaluator.value(*id)?.convert(to)?.into_array(rows),
        };
        Ok((self.outputs.iter().map(output).collect::<Result<_>>()?, rows))
    }

    /// Marks the rows that pass the filters. The result has no NULL.
    pub fn mask(&self, columns: &[ArrayRef], rows: usize, budget: &Budget) -> Result<BooleanArray> {
        let mut evaluator = Evaluator::new(&self.nodes, columns, rows, budget);
        let kept = evaluator.filter(&self.filters)?;
        Ok(BooleanArray::new(evaluator.for_all_rows(kept), None))
    }
}

struct Compiler<'a> {
    input: &'a Layout,
    nodes: Vec<Node>,
    known: HashMap<(Key<'a>, Vec<NodeId>), NodeId>,
}

/// The identity of a node, apart from its arguments.
#[derive(PartialEq, Eq, Hash)]
enum Key<'a> {
    Leaf(&'a Expr),
    /// An operation, with the constant arguments that are compiled into its kernel.
    Op(&'a Op, &'a [Expr]),
    Local(&'a Local),
    Parse,
    /// Each mention of a volatile function has its own values.
    Unique(NodeId),
}

impl<'a> Compiler<'a> {
    fn add(&mut self, expr: &'a Expr) -> Result<NodeId> {
        with_stack(|| match expr {
            Expr::Var(var) => {
                let Some(at) = self.input.position(*var) else {
                    return internal_err!("the input has no column v{}", var.id);
                };
                let column_type = self.input.0[at].1.clone();
                self.intern(Key::Leaf(expr), Vec::new(), column_type, 0, || Ok(Kind::Column(at)))
            }
            Expr::Const(value) => {
                let kind = || Datum::constant(value).map(Kind::Constant);
                self.intern(Key::Leaf(expr), Vec::new(), constant_type(value), 0, kind)
            }
            Expr::Op(op, args) => self.add_op(op, args),
            Expr::Local(local, args) => {
                let args = args.iter().map(|arg| self.add(arg)).collect::<Result<_>>()?;
                let key = match local.is_volatile() {
                    true => Key::Unique(self.nodes.len()),
                    false => Key::Local(local),
                };
                let kind = || Ok(Kind::Kernel(Kernel::Local(local.clone())));
                self.intern(key, args, ColumnType::general(local.result_type()), COSTLY, kind)
            }
        })
    }

    fn add_op(&mut self, op: &'a Op, exprs: &'a [Expr]) -> Result<NodeId> {
        let (computed, constants) = exprs.split_at(exprs.len() - constant_arguments(op, exprs));
        let mut args = computed.iter().map(|arg| self.add(arg)).collect::<Result<Vec<_>>>()?;
        let types: Vec<_> = args.iter().map(|id| self.nodes[*id].column_type.clone()).collect();
        if needs_native_arguments(op) {
            for (arg, form) in args.iter_mut().zip(&types).filter(|(_, form)| form.is_spelled()) {
                let kind = || Ok(Kind::Kernel(Kernel::Parse));
                *arg = self.intern(Key::Parse, vec![*arg], form.clone(), COSTLY, kind)?;
            }
        }
        let kind = || {
            let mut constants = constants.iter().filter_map(Expr::as_const);
            Ok(match (op, &types[..]) {
                (Op::And, _) => Kind::And,
                (Op::Or, _) => Kind::Or,
                (Op::Case, _) if types.len() % 2 == 1 => Kind::Case,
                (Op::Coalesce, [_, ..]) => Kind::Coalesce,
                (Op::Case | Op::Coalesce, _) => return internal_err!("{op:?} lacks an argument"),
                (Op::In, [form]) => Kind::Kernel(Kernel::In(InList::new(form, constants)?)),
                (Op::Contains, [_]) => {
                    let part = constants.find_map(Value::as_str);
                    let part = part.ok_or_else(|| internal_datafusion_err!("nothing to find"))?;
                    Kind::Kernel(Kernel::Contains(Finder::new(part).into_owned().into()))
                }
                (Op::Matches { pattern, flags }, [_]) => Kind::Kernel(
                    eval::linear_regex(pattern, flags)
                        .map_or_else(|| Kernel::Op(op.clone()), Kernel::Matches),
                ),
                (Op::Replace { pattern, replacement, flags }, [_]) => Kind::Kernel(
                    eval::Replacer::new(pattern, replacement, flags)
                        .map_or_else(|| Kernel::Op(op.clone()), |it| Kernel::Replace(it.into())),
                ),
                (Op::Spatial(operation), _) => {
                    let call = Call::new(operation, |at| exprs.get(at)?.as_const());
                    Kind::Kernel(Kernel::Spatial(call.into()))
                }
                _ => Kind::Kernel(Kernel::Op(op.clone())),
            })
        };
        let (column_type, cost) = (result_type(op, exprs, &types), cost(op, &types));
        self.intern(Key::Op(op, constants), args, column_type, cost, kind)
    }

    /// Returns the node of this key and these arguments, and adds it if there is none yet.
    fn intern(
        &mut self,
        key: Key<'a>,
        args: Vec<NodeId>,
        column_type: ColumnType,
        own_cost: u32,
        kind: impl FnOnce() -> Result<Kind>,
    ) -> Result<NodeId> {
        let next = self.nodes.len();
        let id = *self.known.entry((key, args.clone())).or_insert(next);
        if id == next {
            let cost =
                args.iter().fold(own_cost, |sum, id| sum.saturating_add(self.nodes[*id].cost));
            self.nodes.push(Node { kind: kind()?, args, column_type, cost, is_shared: false });
        }
        Ok(id)
    }
}

/// Counts the last arguments that are constants to be compiled into the operation's kernel.
fn constant_arguments(op: &Op, args: &[Expr]) -> usize {
    let is_constant = |arg: &Expr| arg.as_const().is_some_and(|value| !value.is_null());
    match (op, args) {
        (Op::In, [_, list @ ..]) if list.iter().all(is_constant) => list.len(),
        (Op::Contains, [_, Expr::Const(Value::Spelled(..))]) => 1,
        _ => 0,
    }
}

/// Whether the operation's kernel works on numbers, where others do as well on spellings.
fn needs_native_arguments(op: &Op) -> bool {
    matches!(op, Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::Abs | Op::Floor)
        || matches!(op, Op::Compare(_) | Op::Valid | Op::Extract(_))
        || matches!(op, Op::Truncate | Op::Seconds | Op::ToDate | Op::ToTimestamp)
}

/// Whether some part of the expression is far slower than a comparison.
pub fn is_costly(expr: &Expr) -> bool {
    match expr {
        Expr::Var(_) | Expr::Const(_) => false,
        Expr::Local(..) => true,
        Expr::Op(op, args) => cost(op, &[]) == COSTLY || with_stack(|| args.iter().any(is_costly)),
    }
}

fn cost(op: &Op, args: &[ColumnType]) -> u32 {
    let is_text = args.first().is_some_and(|arg| arg.ty == Type::Text || arg.is_spelled());
    match op {
        Op::And | Op::Or | Op::Not | Op::NotNull => 0,
        Op::Same | Op::Compare(_) | Op::Valid if !is_text => 1,
        Op::Add | Op::Subtract | Op::Multiply | Op::Abs | Op::Double(_) => 2,
        Op::ToDecimal if args.iter().all(|arg| arg.ty != Type::Double) => 1,
        Op::ToDouble if !is_text => 2,
        Op::Case | Op::Coalesce | Op::Same | Op::In | Op::Compare(_) | Op::Valid => 4,
        Op::Truncate | Op::Seconds | Op::ToDate | Op::ToTimestamp => 8,
        Op::Floor | Op::Extract(_) | Op::Length | Op::StartsWith | Op::EndsWith | Op::HasScheme => {
            8
        }
        _ => COSTLY,
    }
}
