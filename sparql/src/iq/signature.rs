//! Builds a text by which an input that occurs twice in a query is recognised.
//!
//! The printed form would not do, since it leaves out long lists of rows and a table's schema.

use std::collections::HashMap;

use super::{Block, Expr, Input, Var};

impl Input {
    /// Returns a text that is equal for two inputs that differ only in their variables' names. Such
    /// inputs have the same rows, and their [`vars`](Input::vars) correspond by position. An input
    /// whose rows differ each time that they are computed has no signature.
    pub fn signature(&self) -> Option<String> {
        let (mut copy, mut ids) = (self.clone(), HashMap::new());
        copy.rename(&mut |var| {
            let next = ids.len() as u32;
            Var { id: *ids.entry(var).or_insert(next), ty: var.ty }
        });
        let mut out = String::new();
        input(&copy, &mut out)?;
        Some(out)
    }
}

fn input(this: &Input, out: &mut String) -> Option<()> {
    out.push_str(&match this {
        Input::Scan(scan) => {
            let columns: Vec<_> = scan.columns.iter().map(|(_, column)| &column.sql).collect();
            format!("scan {:?} {:?} {columns:?}", scan.relation.source, scan.relation.name)
        }
        Input::Values(values) => format!("values {:?} {:?}", values.columns, values.table.rows),
        Input::Block(_) => "block".into(),
        Input::Union { .. } => "union".into(),
        Input::Distinct(_) => "distinct".into(),
        Input::Group { aggregates, .. } => format!("group {aggregates:?}"),
        Input::Order { keys, offset, limit, .. } => format!("order {keys:?} {offset} {limit:?}"),
        Input::Rank { partition, keys, .. } => format!("rank {partition:?} {keys:?}"),
        Input::Closure(_) => "closure".into(),
    });
    out.push_str(&format!("{:?}(", this.vars()));
    this.blocks().into_iter().try_for_each(|inner| block(inner, out))?;
    out.push(')');
    Some(())
}

fn block(this: &Block, out: &mut String) -> Option<()> {
    if this.exprs().any(Expr::is_volatile) {
        return None;
    }
    out.push('{');
    this.inputs.iter().try_for_each(|inner| input(inner, out))?;
    for side in &this.sides {
        out.push_str(&format!("{:?} {:?}", side.kind, side.on));
        block(&side.block, out)?;
    }
    out.push_str(&format!("{:?} {:?}}}", this.filters, this.outputs));
    Some(())
}

#[cfg(test)]
mod tests {
    use crate::iq::{Input, parse};

    fn signature(text: &str) -> Option<String> {
        Input::Distinct(parse::block(text)).signature()
    }

    #[test]
    fn only_the_names_of_variables_make_no_difference() {
        let own = signature("select ?1\n  values (?1, ?2): (1, 2)\n  where less(?1, ?2)");
        assert!(own.is_some());
        assert_eq!(own, signature("select ?9\n  values (?9, ?4): (1, 2)\n  where less(?9, ?4)"));
        for other in [
            "select ?2\n  values (?1, ?2): (1, 2)\n  where less(?1, ?2)",
            "select ?1\n  values (?1, ?2): (1, 3)\n  where less(?1, ?2)",
            "select ?1\n  values (?1, ?2): (1, 2)\n  where less(?2, ?1)",
        ] {
            assert_ne!(own, signature(other), "{other}");
        }
    }

    #[test]
    fn a_volatile_input_has_none() {
        assert_eq!(signature("select ?1\n  select ?1 = random()"), None);
    }
}
