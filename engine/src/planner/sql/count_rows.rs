//! Counts rows in the place of values that the database never makes NULL.
//!
//! ```text
//! group (): ?3 = count(?2)           =>  group (): ?3 = count()
//!   select ?2 = multiply(?1, 2)            select ?2 = multiply(?1, 2)
//! ```
//!
//! A sum of decimals is checked by such a count, for which the database would compute each value a
//! second time.
//!
//! Preconditions:
//! 1. The database's arithmetic gives a value that is not valid, and not NULL, for such an operand.
//! 2. The value is a sum, difference or product of constants and of columns that are not NULL.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_connectors::Dialect;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Var, VarSet};

/// Returns the argument that `call` needs on the rows of `input`, or none for a count of rows.
pub(super) fn argument(call: &Aggregation, input: &Block, dialect: &Dialect) -> Option<Var> {
    let argument = call.argument?;
    let is_total = || {
        let known = input.not_null_within();
        input.outputs.iter().any(|(var, expr)| *var == argument && never_null(expr, &known))
    };
    let is_count = call.function == Aggregate::Count && !call.distinct;
    (!(is_count && dialect.computes_with_nan() && is_total())).then_some(argument) // (1)
}

// (2)
fn never_null(expr: &Expr, known: &VarSet) -> bool {
    match expr {
        Expr::Var(var) => known.contains(var),
        Expr::Const(value) => !value.is_null(),
        Expr::Op(Op::Add | Op::Subtract | Op::Multiply, args) => {
            args.iter().all(|arg| never_null(arg, known))
        }
        _ => false,
    }
}
