//! Puts a list of keys into a block, as near to its tables as it can go.

use indexmap::IndexSet;
use ontolake_catalog::op::Op;
use ontolake_catalog::schema::RelationName;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::iq::{Block, Expr, Input, Var};

/// A condition is not inlined if it would grow past this many operations, as CASEs can make it.
const MOST_OPERATIONS: usize = 64;

fn operations(expr: &Expr) -> usize {
    usize::from(!expr.args().is_empty()) + expr.args().iter().map(operations).sum::<usize>()
}

pub(super) fn among(tested: &Expr, values: &[Value]) -> Expr {
    if values.is_empty() {
        return Expr::FALSE;
    }
    Expr::op(Op::In, [tested.clone()].into_iter().chain(values.iter().cloned().map(Expr::Const)))
}

/// Turns a test on a text that is built from a column, as an IRI is, into one on that column.
pub(super) fn inverted(tested: &Expr, values: Vec<Value>) -> (Expr, Vec<Value>) {
    let inner = match tested {
        Expr::Var(_) | Expr::Const(_) => None,
        Expr::Op(Op::Concat, pieces) => {
            let text = |piece: Option<&Expr>| Some(piece?.as_const()?.as_str()?.to_owned());
            let (head, tail) = (text(pieces.first()), text(pieces.last()));
            let middle =
                &pieces[usize::from(head.is_some())..pieces.len() - usize::from(tail.is_some())];
            let (head, tail) = (head.unwrap_or_default(), tail.unwrap_or_default());
            let cut = |value: &Value| {
                Some(Value::text(value.as_str()?.strip_prefix(&head)?.strip_suffix(&tail)?))
            };
            (middle.len() == 1)
                .then(|| (middle[0].clone(), values.iter().filter_map(cut).collect()))
        }
        // A comparison with a constant simplifies if the function can be inverted.
        _ => tested.args().first().filter(|_| tested.args().len() == 1).and_then(|argument| {
            let mut found = IndexSet::new();
            for value in &values {
                let same = tested.clone().same(Expr::Const(value.clone()));
                match same.args_of(&Op::Same) {
                    Some([own, Expr::Const(value)]) if own == argument => {
                        _ = found.insert(value.clone())
                    }
                    None if same == Expr::FALSE.when(tested.clone().not_null()) => {}
                    _ => return None,
                }
            }
            Some((argument.clone(), found.into_iter().collect()))
        }),
    };
    match inner {
        Some((tested, values)) => inverted(&tested, values),
        None => (tested.clone(), values),
    }
}

/// Keeps the block's rows for which `condition`, which reads its outputs, is true.
pub(super) fn restrict(block: &mut Block, condition: &Expr) {
    if block.outputs.iter().any(|(_, expr)| expr.is_volatile()) {
        return block.restrict(condition);
    }
    let inlined = condition.substitute(&block.definitions());
    if operations(&inlined) > MOST_OPERATIONS.max(operations(condition)) {
        *block = Input::Block(std::mem::take(block)).into();
        return block.filters.extend_from_slice(condition.conjuncts());
    }
    let condition = match inlined {
        Expr::Op(Op::In | Op::Same, args)
            if args[0].as_var().is_none()
                && args[0].ty() == Type::Text
                && args[1].as_const().is_some() =>
        {
            let values = args[1..].iter().filter_map(Expr::as_const).cloned().collect();
            let (tested, values) = inverted(&args[0], values);
            among(&tested, &values)
        }
        other => other,
    };
    let vars = condition.vars();
    let takes = |input: &&mut Input| {
        let own = match input {
            Input::Block(_) | Input::Union { .. } | Input::Distinct(_) => input.vars(),
            Input::Group { keys, .. } => keys.clone(),
            _ => Vec::new(),
        };
        !vars.is_empty() && vars.iter().all(|var| own.contains(var))
    };
    match block.inputs.iter_mut().find(takes) {
        Some(Input::Union { branches, .. }) => {
            branches.iter_mut().for_each(|branch| restrict(branch, &condition));
            if branches.iter().all(Block::is_empty) {
                block.filters.push(Expr::FALSE);
            } else {
                branches.retain(|branch| !branch.is_empty());
            }
        }
        Some(Input::Block(inner) | Input::Distinct(inner) | Input::Group { input: inner, .. }) => {
            restrict(inner, &condition);
            if inner.is_empty() {
                block.filters.push(Expr::FALSE);
            }
        }
        _ if condition.as_const().is_some() && condition != Expr::TRUE => {
            block.filters.push(Expr::FALSE)
        }
        _ => block.filters.extend_from_slice(condition.conjuncts()),
    }
}

/// Whether an output is always a table's own column, so that a list of keys is cheap to find.
pub(super) fn is_stored(block: &Block, output: Var) -> bool {
    let Some(var) =
        block.outputs.iter().find(|(var, _)| *var == output).and_then(|(_, expr)| expr.as_var())
    else {
        return false;
    };
    match block.inputs.iter().find(|input| input.vars().contains(&var)) {
        Some(Input::Scan(scan)) => {
            matches!(scan.relation.name, RelationName::Table(_))
                && scan.columns.iter().any(|(own, column)| *own == var && column.name().is_some())
        }
        Some(
            input @ (Input::Block(_)
            | Input::Union { .. }
            | Input::Distinct(_)
            | Input::Group { .. }),
        ) => input.blocks().into_iter().all(|inner| is_stored(inner, var)),
        _ => false,
    }
}
