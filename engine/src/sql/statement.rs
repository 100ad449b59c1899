//! One SQL statement that only reads, from its text to its plan.

use std::ops::ControlFlow;

use datafusion::common::plan_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{self, Visit, Visitor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

pub(super) const READ_ONLY: &str =
    "the graph is read-only: SQL may query it, but not write, create, set or copy";

/// DataFusion's planning takes time that grows fast with an expression's depth, and cannot be
/// cancelled.
const DEEPEST: usize = 500;

pub(super) async fn plan(state: &SessionState, text: &str) -> Result<LogicalPlan> {
    let tokens = Tokenizer::new(&GenericDialect, text).tokenize_with_location();
    let mut tokens = tokens.map_err(|error| DataFusionError::from(ParserError::from(error)))?;
    // JDBC and ODBC write each parameter as `?`, which DataFusion would take for one and the same.
    let marks =
        tokens.iter_mut().filter(|it| matches!(&it.token, Token::Placeholder(mark) if mark == "?"));
    marks.zip(1..).for_each(|(mark, number)| mark.token = Token::Placeholder(format!("${number}")));
    let mut statements = DFParserBuilder::new(tokens).build()?.parse_statements()?;
    let (Some(statement), true) = (statements.pop_front(), statements.is_empty()) else {
        return plan_err!("expected exactly one statement");
    };
    if !only_reads(&statement) {
        return plan_err!("{READ_ONLY}");
    }
    if is_too_deep(&statement) {
        return plan_err!(
            "an expression is more than {DEEPEST} operators deep; `IN` can take the place of many `OR`s"
        );
    }
    // A query can still hide a write, as `SELECT … INTO` does.
    let plan = state.statement_to_plan(statement).await?;
    let options =
        SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    options.verify_plan(&plan).or_else(|_| plan_err!("{READ_ONLY}"))?;
    Ok(plan)
}

/// The parameters that stand for a LIMIT or an OFFSET, whose type DataFusion does not infer.
pub(super) fn row_counts(plan: &LogicalPlan) -> Result<Vec<String>> {
    let mut names = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Limit(limit) = node {
            for count in limit.skip.iter().chain(&limit.fetch) {
                names.extend(if let Expr::Placeholder(mark) = &**count {
                    Some(mark.id.clone())
                } else {
                    None
                });
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(names)
}

fn is_too_deep(statement: &Statement) -> bool {
    struct Depth(usize);
    impl Visitor for Depth {
        type Break = ();

        fn pre_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<()> {
            self.0 += 1;
            if self.0 > DEEPEST { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }

        fn post_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<()> {
            self.0 -= 1;
            ControlFlow::Continue(())
        }
    }
    match statement {
        Statement::Explain(explain) => is_too_deep(&explain.statement),
        Statement::Statement(statement) => statement.visit(&mut Depth(0)).is_break(),
        _ => false,
    }
}

fn only_reads(statement: &Statement) -> bool {
    use ast::Statement as S;
    match statement {
        Statement::Explain(explain) => only_reads(&explain.statement),
        Statement::Statement(statement) => matches!(
            **statement,
            S::Query(_)
                | S::ExplainTable { .. }
                | S::ShowTables { .. }
                | S::ShowColumns { .. }
                | S::ShowFunctions { .. }
        ),
        _ => false,
    }
}
