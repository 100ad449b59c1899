//! Scans of what speaks no SQL of ours: a lake's tables and queries, and services.

use std::sync::Arc;

use ontolake_catalog::schema::RelationName;
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::{Expr, Input, Scan};

use super::Planner;
use super::estimate::Estimate;
use super::source_plan::{Node, ScanNode, SourcePlan};
use crate::kernels::Layout;
use crate::sources::lake::LakeScan;
use crate::sources::service::Call;

impl Planner {
    /// `None` for a scan of a database. The caller applies `filters`, from which a service learns
    /// what to ask for.
    pub(super) fn outside_sql(&mut self, scan: &Scan, filters: &[Expr]) -> Option<SourcePlan> {
        let source = scan.relation.source.clone();
        let estimate = || Estimate::of_input(&Input::Scan(scan.clone()));
        if let RelationName::Service(clause) = &scan.relation.name {
            let columns = scan.columns.iter().map(|(var, _)| (*var, ColumnType::general(var.ty)));
            let node = Node::Service(source, Arc::new(Call::new(clause, scan, filters)));
            return Some(SourcePlan::leaf(node, Layout(columns.collect()), estimate()));
        }
        let read = LakeScan::new(scan, self.scope.sources.lakes.get(&source)?);
        if let Some(sql) = read.query.as_deref().map(str::to_lowercase) {
            let named = self.scope.sources.keys().filter(|name| sql.contains(&name.to_lowercase()));
            named.for_each(|name| self.scope.expect(name));
        }
        let (layout, estimate) = (read.output(), estimate());
        let node = ScanNode {
            scan: read.into(),
            table_rows: estimate.rows,
            takes_filters: self.pushdown,
            dynamic_filters: Vec::new(),
        };
        Some(SourcePlan::leaf(Node::LakeScan(node), layout, estimate))
    }
}
