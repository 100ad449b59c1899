//! Defines a query's plan, as a tree of source statements, lake scans and local operators.
//!
//! It is plain data, which holds no row and no connection. `explain` prints it, and each run makes
//! its own operators from it (see [`physical`](super::physical)).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use indexmap::IndexSet;
use ontolake_catalog::value::Value;
use ontolake_connectors::{ColumnType, arrow_types};
use ontolake_sparql::Output;
use ontolake_sparql::iq::{Block, Expr, SortKey, Substitution, Var, VarSet};

use super::aggregate::Aggregate;
use super::closure::Search;
use super::estimate::Estimate;
use super::join::Join;
use super::{SourceStatement, bind_join};
use crate::exec::{ComputeExec, SpatialJoin, TermsExec};
use crate::kernels::{Layout, TermBuilder};
use crate::runtime::batch_of;
use crate::sources::database::Split;
use crate::sources::lake::LakeScan;
use crate::sources::service::Call;

const BATCH_ROWS: usize = 8192;

#[derive(Clone)]
pub(crate) struct SourcePlan {
    pub node: Node,
    pub inputs: Vec<SourcePlan>,
    /// The columns of the plan's rows. It is empty for [`Node::Terms`], which outputs terms.
    pub layout: Layout,
    pub estimate: Estimate,
}

#[derive(Clone)]
pub(crate) enum Node {
    Sql(Arc<SourceStatement>),
    /// A statement that may run in pieces.
    SplitSql(Arc<Split>),
    LakeScan(ScanNode),
    Service(Arc<str>, Arc<Call>),
    Values(Arc<[RecordBatch]>),
    Compute(Arc<ComputeExec>),
    /// A join, whose inputs are the build side and the probe side.
    Join(Join),
    /// A join of nearby shapes, with the same inputs.
    SpatialJoin(Arc<SpatialJoin>),
    BindJoin(Arc<bind_join::Join>),
    /// The rows that a bind join has read, or begun to read, of one of its parts.
    Part(usize),
    Aggregate(Aggregate),
    /// A sort. With `fetch`, it keeps that many rows, and tells scans which can be among them.
    Sort {
        keys: Vec<SortKey>,
        fetch: Option<(usize, Id)>,
    },
    Limit {
        offset: usize,
        limit: Option<usize>,
    },
    /// Adds each row's number within its partition as the last column.
    Rank {
        partition: Vec<Var>,
        keys: Vec<SortKey>,
    },
    Union,
    Closure(Arc<Search>),
    /// All nodes with this identifier have the same input, which is computed once.
    Shared(Id),
    Terms(Arc<TermsExec>),
}

#[derive(Clone)]
pub(crate) struct ScanNode {
    pub scan: Arc<LakeScan>,
    /// The number of rows that the scan reads if its filters skip nothing.
    pub table_rows: f64,
    /// Whether the scan applies filters, which it does unless `planner.pushdown = false`.
    pub takes_filters: bool,
    pub dynamic_filters: Vec<(Var, Id)>,
}

/// Links the nodes that share something while a plan runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Id(u64);

impl Id {
    pub fn new() -> Id {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Id(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

impl SourcePlan {
    pub fn leaf(node: Node, layout: Layout, estimate: Estimate) -> SourcePlan {
        SourcePlan { node, inputs: Vec::new(), layout, estimate }
    }

    /// Puts this plan below a node that has the same columns.
    pub fn under(self, node: Node) -> SourcePlan {
        let (layout, estimate) = (self.layout.clone(), self.estimate.clone());
        SourcePlan { node, inputs: vec![self], layout, estimate }
    }

    /// Returns the plan's inputs, or the plans that its node runs as it sees fit.
    pub fn children(&self) -> Vec<&SourcePlan> {
        match &self.node {
            Node::BindJoin(join) => join.plans().collect(),
            Node::Closure(search) => search.plans().collect(),
            _ => self.inputs.iter().collect(),
        }
    }

    /// Gives the plan with a plain join for each bind join that allows it, and with a copy of each
    /// shared input, since workers cannot run either node. It needs a large stack.
    #[cfg(feature = "cluster")]
    pub fn for_workers(&self) -> Result<SourcePlan> {
        match &self.node {
            Node::BindJoin(join) if let Some(whole) = join.without_keys()? => whole.for_workers(),
            Node::Shared(_) => self.inputs[0].for_workers(),
            node => Ok(SourcePlan {
                inputs: self.inputs.iter().map(SourcePlan::for_workers).collect::<Result<_>>()?,
                ..SourcePlan::leaf(node.clone(), self.layout.clone(), self.estimate.clone())
            }),
        }
    }

    pub fn vars(&self) -> VarSet {
        self.layout.0.iter().map(|(var, _)| *var).collect()
    }

    /// Returns outputs that pass on each column unchanged.
    pub fn passing(&self) -> Vec<(Var, Expr)> {
        Block::passing(self.layout.0.iter().map(|(var, _)| *var))
    }

    pub fn position(&self, var: Var) -> Result<usize> {
        self.layout.position(var).ok_or_else(|| internal_datafusion_err!("a plan lacks {var}"))
    }

    /// Makes a table of constants. Each variable has its value at one of `places` in a row.
    pub fn values(vars: &[Var], places: &[usize], rows: &[Vec<Value>]) -> Result<SourcePlan> {
        let column = |(at, var): (usize, &Var)| {
            (*var, ColumnType::of_values(var.ty, rows.iter().map(|row| &row[places[at]])))
        };
        let layout = Layout(vars.iter().enumerate().map(column).collect());
        let schema = layout.schema();
        let batch = |rows: &[Vec<Value>]| {
            let columns = layout.0.iter().zip(places).map(|((_, ty), place)| {
                arrow_types::array_of(ty, rows.iter().map(|row| &row[*place]))
            });
            batch_of(&schema, columns.collect::<Result<_, _>>()?, rows.len())
        };
        let batches = rows.chunks(BATCH_ROWS).map(batch).collect::<Result<_>>()?;
        let estimate = Estimate::of_distinct(rows.len() as f64, vars);
        Ok(SourcePlan::leaf(Node::Values(batches), layout, estimate))
    }

    pub fn empty(vars: &[Var]) -> Result<SourcePlan> {
        SourcePlan::values(vars, &[], &[])
    }

    /// Makes a plan of one row without columns.
    pub fn unit() -> Result<SourcePlan> {
        SourcePlan::values(&[], &[], &[Vec::new()])
    }

    pub fn union(vars: &[Var], mut branches: Vec<SourcePlan>) -> Result<SourcePlan> {
        let columns = Block::passing(vars.iter().copied());
        if branches.len() <= 1 {
            return branches
                .pop()
                .map_or_else(|| SourcePlan::empty(vars), |it| Ok(it.project(&columns)));
        }
        let common = |(var, expr): &(Var, Expr)| {
            let each = branches.iter().map(|branch| branch.layout.column_type(expr));
            (*var, each.reduce(|a, b| a.common(&b)).unwrap_or(ColumnType::general(var.ty)))
        };
        let layout = Layout(columns.iter().map(common).collect());
        let estimate = Estimate::union(vars, branches.iter().map(|branch| &branch.estimate));
        let inputs = branches.into_iter().map(|branch| branch.conformed(&layout)).collect();
        Ok(SourcePlan { node: Node::Union, inputs, layout, estimate })
    }

    /// Keeps the rows for which all `conditions` are true.
    pub fn filter(mut self, mut conditions: Vec<Expr>) -> SourcePlan {
        if conditions.is_empty() {
            return self;
        }
        self.estimate = self.estimate.filtered(&conditions);
        let (outputs, layout) = (self.passing(), self.layout.clone());
        if let Some((input, step, names)) = self.without_renaming() {
            let renamed = conditions.iter().map(|condition| condition.substitute(&names));
            let filtered = input.filter(step.filters.iter().cloned().chain(renamed).collect());
            let outputs: Vec<_> =
                outputs.iter().map(|(var, it)| (*var, it.substitute(&names))).collect();
            return SourcePlan { estimate: self.estimate, ..filtered.project_as(&outputs, layout) };
        }
        if let Node::LakeScan(ScanNode { scan, takes_filters: true, .. }) = &mut self.node {
            let taken = conditions.extract_if(.., |condition| LakeScan::takes(condition));
            Arc::make_mut(scan).add_filters(taken);
        }
        if conditions.is_empty() { self } else { self.compute(conditions, &outputs, layout) }
    }

    /// Takes apart a step that only filters and renames, so that the next can be merged with it. It
    /// returns the step's input, the step, and the input's name for each of its columns.
    fn without_renaming(&mut self) -> Option<(SourcePlan, Arc<ComputeExec>, Substitution)> {
        let Node::Compute(step) = &self.node else { return None };
        let names = step.output.0.iter().zip(&step.exprs);
        let names = names.map(|((var, _), expr)| Some((*var, expr.as_var()?.into())));
        let mut names: Substitution = names.collect::<Option<_>>()?;
        names.retain(|var, expr| expr.as_var() != Some(*var));
        Some((self.inputs.pop()?, step.clone(), names))
    }

    pub fn project(self, outputs: &[(Var, Expr)]) -> SourcePlan {
        let types = outputs.iter().map(|(var, expr)| (*var, self.layout.column_type(expr)));
        let layout = Layout(types.collect());
        self.project_as(outputs, layout)
    }

    /// Projects the plan to the columns of `layout`, in its order and its Arrow types.
    pub fn conformed(self, layout: &Layout) -> SourcePlan {
        self.project_as(&Block::passing(layout.0.iter().map(|(var, _)| *var)), layout.clone())
    }

    /// Computes `outputs` in the types of `layout`, which has a column for each of them.
    pub fn project_as(mut self, outputs: &[(Var, Expr)], layout: Layout) -> SourcePlan {
        self.estimate = self.estimate.projected(outputs);
        let Some((input, step, names)) = self.without_renaming() else {
            return self.compute(Vec::new(), outputs, layout);
        };
        let outputs: Vec<_> =
            outputs.iter().map(|(var, it)| (*var, it.substitute(&names))).collect();
        SourcePlan {
            estimate: self.estimate,
            ..input.compute(step.filters.clone(), &outputs, layout)
        }
    }

    /// Adds a step that filters and computes, if one is needed. The estimate stays as it is.
    fn compute(
        mut self,
        filters: Vec<Expr>,
        outputs: &[(Var, Expr)],
        layout: Layout,
    ) -> SourcePlan {
        let exprs: Vec<Expr> = outputs.iter().map(|(_, expr)| expr.clone()).collect();
        // Scans and joins can leave out columns and reorder them by themselves.
        let read = || IndexSet::<Var>::from_iter(exprs.iter().chain(&filters).flat_map(Expr::vars));
        match &mut self.node {
            Node::LakeScan(ScanNode { scan, .. }) => {
                Arc::make_mut(scan).set_outputs(read());
                self.layout = scan.output();
            }
            Node::Join(_) | Node::SpatialJoin(_) => {
                let column = |var| self.layout.position(var).map(|at| self.layout.0[at].clone());
                self.layout = Layout(read().into_iter().filter_map(column).collect());
            }
            _ => {}
        }
        let is_unchanged = outputs.iter().all(|(var, expr)| expr.as_var() == Some(*var));
        if filters.is_empty() && is_unchanged && self.layout == layout {
            return self;
        }
        let step = ComputeExec::new(self.layout.clone(), filters, exprs, layout.clone());
        SourcePlan { layout, ..self.under(Node::Compute(step.into())) }
    }

    /// Adds a column for each of `columns`, in the Arrow type that comes with it.
    pub fn extend(self, columns: Vec<(Var, Expr, ColumnType)>) -> SourcePlan {
        if columns.is_empty() {
            return self;
        }
        let (mut outputs, mut layout) = (self.passing(), self.layout.clone());
        for (var, expr, ty) in columns {
            outputs.push((var, expr));
            layout.0.push((var, ty));
        }
        self.project_as(&outputs, layout)
    }

    /// Adds the step that builds a column of terms for each of `outputs`.
    pub fn terms(self, outputs: &[Output]) -> Result<SourcePlan> {
        let builder = |output: &Output| {
            Ok((output.name.clone(), TermBuilder::new(&output.binding, &self.layout)?))
        };
        let terms = TermsExec(outputs.iter().map(builder).collect::<Result<_>>()?);
        Ok(SourcePlan { layout: Layout(Vec::new()), ..self.under(Node::Terms(terms.into())) })
    }

    /// Compiles every expression ahead of the first run. It needs a large stack.
    pub fn compile(&self) -> Result<()> {
        match &self.node {
            Node::Compute(step) => _ = step.compiled()?,
            Node::LakeScan(node) => node.scan.compile()?,
            _ => {}
        }
        self.children().into_iter().try_for_each(SourcePlan::compile)
    }
}
