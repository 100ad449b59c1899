//! Reads a shape from its stored column, and not from the text that a mapping prints for it.
//!
//! ```text
//! select                                     =>  select
//!   scan t("ST_AsText(geom)": ?1)                  scan t(geom: ?2)
//!   where within(read_wkt(?1), …)                  where within(read_wkb(?2), …)
//! ```
//!
//! The database can then use its spatial index, and Arrow gets WKB. The shape has the system that
//! its literal names, whatever the column's own is.

use std::sync::Arc;

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::Column;
use ontolake_catalog::spatial::{Geometry, Spatial, Srid, Wkb};
use ontolake_geometry::{has_northing_first, split_system};

use super::Context;
use crate::iq::{Block, Expr, Input, Var};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let mut changed = false;
    for at in 0..block.inputs.len() {
        let printed = block.inputs[at].as_scan().into_iter().flat_map(|scan| &scan.columns);
        let printed: Vec<_> = printed.filter_map(stored_column).collect();
        for (text, column, format) in printed {
            if !block.exprs().any(|expr| expr.any(&|part| system_of(part, text).is_some())) {
                continue;
            }
            let Input::Scan(scan) = &mut block.inputs[at] else { continue };
            let known = scan.var_of(&column);
            let stored = known
                .unwrap_or_else(|| scan.columns.push_mut((context.vars.fresh(text.ty), column)).0);
            block.exprs_mut().for_each(|expr| *expr = rewritten(expr, text, stored, format));
            changed = true;
        }
    }
    changed
}

fn stored_column((text, column): &(Var, Arc<Column>)) -> Option<(Var, Arc<Column>, Wkb)> {
    let Some(Geometry::Printed(stored)) = &column.geometry else { return None };
    let Some(Geometry::Wkb(declared)) = stored.geometry else { return None };
    Some((*text, stored.clone(), declared.wkb()))
}

/// Returns the system in which the expression reads `text` as a shape, if it does that.
fn system_of(expr: &Expr, text: Var) -> Option<Srid> {
    let [literal] = expr.args_of(&Op::Spatial(Spatial::ReadWkt))? else { return None };
    match literal.args_of(&Op::Concat) {
        None => (literal.as_var() == Some(text)).then_some(Srid::CRS84),
        Some([Expr::Const(start), Expr::Var(var)]) if *var == text => {
            let (srid, rest) = split_system(start.as_str()?)?;
            rest.is_empty().then_some(srid)
        }
        Some(_) => None,
    }
}

fn rewritten(expr: &Expr, text: Var, stored: Var, format: Wkb) -> Expr {
    if let Some(srid) = system_of(expr, text) {
        let format = Wkb { srid: Some(srid), is_swapped: has_northing_first(srid), ..format };
        return Expr::spatial(Spatial::ReadWkb(format), [stored.into()]);
    }
    match expr.args_of(&Op::NotNull) {
        Some([Expr::Var(var)]) if *var == text => Expr::from(stored).not_null(),
        _ => expr.map_args(|arg| rewritten(arg, text, stored, format)),
    }
}
