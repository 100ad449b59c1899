//! Prints a plan for people to read, with an operator on each line above its inputs.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::JoinType;
use ontolake_sparql::iq::{Aggregation, Expr, SideKind, Var};

use super::source_plan::{Node, SourcePlan};

/// A longer description of an operator is cut short.
const MOST_BYTES: usize = 400;

fn list<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// Prints `label` and the items, unless there are none.
fn clause<T: fmt::Display>(label: &str, items: impl IntoIterator<Item = T>) -> String {
    Some(list(items))
        .filter(|it| !it.is_empty())
        .map(|it| format!(" {label} {it}"))
        .unwrap_or_default()
}

fn call(result: Var, Aggregation { function, distinct, argument }: &Aggregation) -> String {
    let (name, distinct) = (format!("{function:?}"), if *distinct { "distinct " } else { "" });
    format!("{result} = {}({distinct}{})", name.to_lowercase(), list(argument))
}

impl SourcePlan {
    /// Describes this operator without its inputs.
    pub fn description(&self) -> String {
        let vars = || self.layout.0.iter().map(|(var, _)| *var);
        let mut text = match &self.node {
            Node::Sql(remote) => format!("Sql {}({})", remote.source, list(vars())),
            Node::SplitSql(split) => {
                format!(
                    "Sql {}({}) in up to {} pieces",
                    split.source,
                    list(vars()),
                    split.pieces.len()
                )
            }
            Node::LakeScan(node) => {
                let (scan, filtered) =
                    (&node.scan, node.dynamic_filters.iter().map(|(var, _)| var));
                let filters = scan.filters().iter().filter(|it| !is_null_check(it));
                format!(
                    "LakeScan {}.{}({}){}{}",
                    scan.source,
                    scan.table.as_ref().map_or("query", |table| &table.name),
                    list(vars()),
                    clause("with dynamic filters on", filtered),
                    clause("where", filters),
                )
            }
            Node::Service(source, _) => format!("Service {source}({})", list(vars())),
            Node::Values(_) => format!("Values({})", list(vars())),
            Node::Compute(step) => {
                let computed =
                    vars().zip(&step.exprs).filter(|(var, it)| it.as_var() != Some(*var));
                let computed = computed.map(|(var, expr)| format!("{var} = {expr}"));
                format!("Compute{}{}", clause("columns", computed), clause("where", &step.filters))
            }
            Node::Join(join) => {
                let name = if join.keys.is_empty() { "NestedLoopJoin" } else { "HashJoin" };
                let kind = match join.join_type {
                    JoinType::Inner => String::new(),
                    other => format!(" {other}"),
                };
                let keys = clause("on", join.keys.iter().map(|(a, b)| format!("{a} = {b}")));
                let filter = clause("where", join.filter.iter().flat_map(|it| &it.conditions));
                format!("{name}{kind}{keys}{filter}")
            }
            Node::SpatialJoin(join) => {
                let kind = match join.kind {
                    None => "",
                    Some(SideKind::Left) => " Right",
                    Some(SideKind::Semi) => " RightSemi",
                    Some(SideKind::Anti) => " RightAnti",
                    Some(SideKind::Mark(_)) => " RightMark",
                };
                let filter = clause("where", join.filter.iter().flat_map(|it| &it.conditions));
                let [build, probe] = join.shapes;
                format!("SpatialJoin{kind} of {probe} with an R-tree of {build}{filter}")
            }
            Node::BindJoin(_) => {
                "BindJoin, which sends the keys of its small parts to the others".into()
            }
            Node::Part(at) => format!("Part {}({})", at + 1, list(vars())),
            Node::Aggregate(group) => {
                let calls = vars().skip(group.keys.len()).zip(&group.calls);
                let calls = calls.map(|(result, (own, _))| call(result, own));
                format!("Aggregate{}{}", clause("by", &group.keys), clause("computing", calls))
            }
            Node::Sort { keys, fetch } => {
                format!("Sort by {}{}", list(keys), clause("keeping", fetch.map(|(rows, _)| rows)))
            }
            Node::Limit { offset, limit } => {
                format!(
                    "Limit{}{}",
                    clause("to", limit),
                    clause("after", Some(offset).filter(|it| **it > 0))
                )
            }
            Node::Rank { partition, keys } => {
                format!("Rank{}{}", clause("within", partition), clause("by", keys))
            }
            Node::Union => "Union".into(),
            Node::Closure(_) => format!("Closure({})", list(vars())),
            Node::Shared(_) => "Shared, which is computed once".into(),
            Node::Terms(terms) => {
                format!("Terms {}", list(terms.0.iter().map(|it| format!("?{}", it.0))))
            }
        };
        if text.len() > MOST_BYTES {
            text.truncate(text.floor_char_boundary(MOST_BYTES));
            text.push('…');
        }
        text
    }

    /// Lists the statements, lake scans and calls of services, each with its source.
    pub fn statements(&self) -> Vec<(Arc<str>, String)> {
        let (mut found, mut waiting, mut seen) = (Vec::new(), vec![self], HashSet::new());
        while let Some(plan) = waiting.pop() {
            match &plan.node {
                Node::Sql(remote) => {
                    found.push((remote.source.clone(), remote.statement.sql.clone()))
                }
                Node::SplitSql(split) => {
                    found.extend(
                        split.pieces.iter().map(|it| (split.source.clone(), it.sql.clone())),
                    );
                }
                Node::LakeScan(node) => {
                    found.push(((*node.scan.source).into(), node.scan.description()))
                }
                Node::Service(source, call) => found.push((source.clone(), call.text())),
                Node::Shared(id) if !seen.insert(*id) => {}
                _ => waiting.extend(plan.children().into_iter().rev()),
            }
        }
        found
    }
}

fn is_null_check(filter: &Expr) -> bool {
    filter.args_of(&ontolake_catalog::op::Op::NotNull).is_some()
}

/// The alternate form leaves out the estimates.
impl fmt::Display for SourcePlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut waiting = vec![(0, self)];
        while let Some((indent, plan)) = waiting.pop() {
            write!(f, "{}{}", "  ".repeat(indent), plan.description())?;
            match f.alternate() {
                true => writeln!(f)?,
                false => writeln!(f, " (about {:.0} rows)", plan.estimate.rows)?,
            }
            waiting.extend(plan.children().into_iter().rev().map(|child| (indent + 1, child)));
        }
        Ok(())
    }
}
