//! Turns the text of one read-only SQL statement into its logical plan.

use std::collections::HashMap;
use std::ops::ControlFlow;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, TableReference, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{self, Visit, Visitor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};
use ontolake_catalog::limits::{Limits, past};

use super::{expansion, letter_case};
use crate::sources::lake::unnest;

/// Each name that is found in another letter case costs one more attempt to plan.
const MOST_RESPELLINGS: usize = 500;

pub(super) const READ_ONLY: &str =
    "the graph is read-only: SQL may query it, but not write, create, set or copy";

const SET_OPERATORS: [Keyword; 3] = [Keyword::UNION, Keyword::EXCEPT, Keyword::INTERSECT];

pub(super) async fn plan(state: &SessionState, text: &str, limits: &Limits) -> Result<LogicalPlan> {
    let tokens = Tokenizer::new(&GenericDialect, text).tokenize_with_location();
    let mut tokens = tokens.map_err(|error| DataFusionError::from(ParserError::from(error)))?;
    // JDBC and ODBC write every parameter as `?`, which DataFusion would read as one parameter.
    let marks =
        tokens.iter_mut().filter(|it| matches!(&it.token, Token::Placeholder(mark) if mark == "?"));
    marks.zip(1..).for_each(|(mark, number)| mark.token = Token::Placeholder(format!("${number}")));
    // A chain of operators parses into a tree as deep as it is long, and even `drop` recurses.
    let chains = tokens.split(|it| it.token == Token::Comma);
    let length = |chain: &[TokenWithSpan]| {
        chain.iter().filter(|it| !matches!(it.token, Token::Whitespace(_))).count()
    };
    let unions = tokens.iter().filter(
        |it| matches!(&it.token, Token::Word(word) if SET_OPERATORS.contains(&word.keyword)),
    );
    if chains.map(length).max().unwrap_or(0) / 8 + unions.count() > limits.operators {
        return plan_err!("{}", past("operators", "too many operators are chained"));
    }
    let mut attempts = 1..MOST_RESPELLINGS;
    let plan = loop {
        match unnest::plan(state, parse(tokens.clone(), limits)?).await {
            Ok(plan) => break plan,
            Err(error) => {
                let tables = state.resolve_table_references(&parse(tokens.clone(), limits)?)?;
                let all = columns(state, tables).await;
                if attempts.next().is_none() || !letter_case::respell(&mut tokens, &error, &all) {
                    return Err(error);
                }
            }
        }
    };
    if expansion::largest_inlined_condition(&plan) > limits.operators {
        let what = "a condition on the columns of nested subqueries expands to too many operators";
        return plan_err!("{}", past("operators", what));
    }
    // A query can still hide a write, as `SELECT … INTO` does.
    let options =
        SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
    options.verify_plan(&plan).or_else(|_| plan_err!("{READ_ONLY}"))?;
    Ok(plan)
}

/// Returns the columns of those of the tables that exist.
async fn columns(state: &SessionState, tables: Vec<TableReference>) -> Vec<Column> {
    let mut columns = Vec::new();
    for name in tables {
        if let Ok(schema) = state.schema_for_ref(name.clone())
            && let Ok(Some(table)) = schema.table(name.table()).await
        {
            columns.extend(table.schema().fields().iter().map(|it| Column::from_name(it.name())));
        }
    }
    columns
}

fn parse(tokens: Vec<TokenWithSpan>, limits: &Limits) -> Result<Statement> {
    let parser = DFParserBuilder::new(tokens).with_recursion_limit(limits.nesting);
    let mut statements = parser.build()?.parse_statements().or_else(|error| {
        match error.to_string().contains("RecursionLimitExceeded") {
            true => plan_err!("{}", past("nesting", "the statement nests too deep")),
            false => Err(error),
        }
    })?;
    let (Some(statement), true) = (statements.pop_front(), statements.is_empty()) else {
        return plan_err!("expected exactly one statement");
    };
    if !only_reads(&statement) {
        return plan_err!("{READ_ONLY}");
    }
    // DataFusion's planning time grows fast with an expression's depth, and cannot be cancelled.
    let deepest = 2 * limits.nesting;
    if is_too_deep(&statement, deepest) {
        let what =
            past("nesting", format_args!("an expression is more than {deepest} operators deep"));
        return plan_err!("{what}; `IN` can take the place of many `OR`s");
    }
    if expansion::added_operators(&statement) > limits.operators {
        let what = "nested `coalesce`, CASE, BETWEEN or WITH queries expand to too many operators";
        return plan_err!("{}", past("operators", what));
    }
    Ok(statement)
}

/// Returns the parameters' types that DataFusion does not infer: that of a LIMIT or OFFSET, and
/// those of lists.
pub(super) fn implied_types(plan: &LogicalPlan) -> Result<HashMap<String, DataType>> {
    let mut types = HashMap::new();
    let mut imply = |expr: &Expr, ty: &DataType| {
        if let Expr::Placeholder(mark) = expr {
            types.insert(mark.id.clone(), ty.clone());
        }
    };
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Limit(limit) = node {
            limit.skip.iter().chain(&limit.fetch).for_each(|it| imply(it, &DataType::Int64));
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                match expr {
                    Expr::Cast(cast) if cast.field.data_type().is_nested() => {
                        imply(&cast.expr, cast.field.data_type());
                    }
                    // This is how `item = ANY($1)` is planned.
                    Expr::ScalarFunction(call) if call.name() == "array_has" => {
                        let inputs = merge_schema(&node.inputs());
                        if let [list, item] = &call.args[..]
                            && let Ok(ty) = item.get_type(&inputs)
                        {
                            imply(list, &DataType::new_list(ty, true));
                        }
                    }
                    _ => {}
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(types)
}

fn is_too_deep(statement: &Statement, deepest: usize) -> bool {
    /// The number of levels that may still be entered.
    struct Depth(usize);
    impl Visitor for Depth {
        type Break = ();

        fn pre_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<()> {
            self.0 -= 1;
            if self.0 == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }

        fn post_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<()> {
            self.0 += 1;
            ControlFlow::Continue(())
        }
    }
    match statement {
        Statement::Explain(explain) => is_too_deep(&explain.statement, deepest),
        Statement::Statement(statement) => statement.visit(&mut Depth(deepest + 1)).is_break(),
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
