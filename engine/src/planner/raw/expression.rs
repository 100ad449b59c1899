//! DataFusion's expressions as IQ's, where the two mean the same.

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{self as df, BinaryExpr, ExprSchemable, Operator};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::arrow_types::{self, Reader};
use ontolake_sparql::iq::{Expr, Var};

/// A plan's columns, and the variable of each.
pub(super) struct Columns<'a> {
    schema: &'a DFSchema,
    vars: &'a [Var],
}

fn type_of(data_type: &DataType) -> Type {
    arrow_types::column(&Field::new("", data_type.clone(), true)).ty
}

fn is_text(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8)
}

fn constant(value: &ScalarValue) -> Option<Value> {
    let (array, ty) = (value.to_array().ok()?, type_of(&value.data_type()));
    let carried = arrow_types::imported(&array).ok()?;
    let is_whole = (ty != Type::Text || is_text(array.data_type()))
        && arrow_types::natural(&carried, ty, array.data_type()).is_ok_and(|back| back == array);
    is_whole.then(|| Reader::new(ty, &carried).ok().map(|it| it.value(0)))?
}

/// Of one type. The sum of integers is one to DataFusion, and a decimal in IQ.
fn aligned(exprs: Vec<Expr>) -> Option<Vec<Expr>> {
    let has_decimal = exprs.iter().any(|expr| expr.ty() == Type::Decimal);
    let widened = |expr: Expr| {
        if has_decimal && expr.ty() == Type::Int { Expr::op(Op::ToDecimal, [expr]) } else { expr }
    };
    let exprs: Vec<Expr> = exprs.into_iter().map(widened).collect();
    exprs.iter().all(|expr| expr.ty() == exprs[0].ty()).then_some(exprs)
}

fn compare(comparison: Comparison, a: Expr, b: Expr) -> Option<Expr> {
    let [a, b] = aligned(vec![a, b])?.try_into().ok()?;
    let plain = Expr::op(Op::Compare(comparison), [a.clone(), b.clone()]);
    if a.ty() != Type::Double {
        return Some(plain);
    }
    // DataFusion takes NaN for the greatest number.
    let Value::Double(bound) = b.as_const()? else { return None };
    let is_nan = a.same(Expr::Const(Value::double(f64::NAN)));
    let is_above = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
    (!bound.is_nan()).then(|| if is_above { Expr::or([plain, is_nan]) } else { plain })
}

impl<'a> Columns<'a> {
    pub fn new(schema: &'a DFSchema, vars: &'a [Var]) -> Columns<'a> {
        Columns { schema, vars }
    }

    fn all<'e>(&self, exprs: impl IntoIterator<Item = &'e df::Expr>) -> Option<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub fn equal(&self, a: &df::Expr, b: &df::Expr) -> Option<Expr> {
        compare(Comparison::Equal, self.expr(a)?, self.expr(b)?)
    }

    pub fn expr(&self, expr: &df::Expr) -> Option<Expr> {
        let negated = |negated: bool, it: Expr| if negated { it.negated() } else { it };
        Some(match expr {
            df::Expr::Alias(alias) => self.expr(&alias.expr)?,
            df::Expr::Column(column) => {
                self.vars[self.schema.maybe_index_of_column(column)?].into()
            }
            df::Expr::Literal(value, _) => Expr::Const(constant(value)?),
            df::Expr::Not(inner) => self.expr(inner)?.negated(),
            df::Expr::IsNotNull(inner) => self.expr(inner)?.not_null(),
            df::Expr::IsNull(inner) => self.expr(inner)?.not_null().negated(),
            df::Expr::Cast(cast) => self.cast(&cast.expr, cast.field.data_type())?,
            df::Expr::BinaryExpr(binary) => self.binary(binary, expr)?,
            df::Expr::InList(list) => {
                let args = aligned(self.all([&*list.expr].into_iter().chain(&list.list))?)?;
                let is_plain = args.len() > 1
                    && args[1..].iter().all(|it| it.as_const().is_some_and(|it| !it.is_null()));
                is_plain.then(|| negated(list.negated, Expr::op(Op::In, args)))?
            }
            df::Expr::Like(like) if !like.case_insensitive && like.escape_char.is_none() => {
                let pattern = constant(like.pattern.as_literal()?)?;
                let pattern = pattern.as_str()?;
                let part = Some(pattern.trim_matches('%'))
                    .filter(|part| !part.contains(['%', '_', '\\']))?;
                let op = match (pattern.starts_with('%'), pattern.ends_with('%')) {
                    (true, true) => Op::Contains,
                    (true, false) => Op::EndsWith,
                    (false, true) => Op::StartsWith,
                    (false, false) => Op::Same,
                };
                negated(like.negated, Expr::op(op, [self.expr(&like.expr)?, Expr::text(part)]))
            }
            df::Expr::Case(case) if case.expr.is_none() => {
                let tests = self.all(case.when_then_expr.iter().map(|(test, _)| &**test))?;
                let values = case.when_then_expr.iter().map(|(_, value)| &**value);
                let mut values = aligned(self.all(values.chain(case.else_expr.as_deref()))?)?;
                let otherwise = values.pop_if(|_| case.else_expr.is_some());
                let otherwise = otherwise.unwrap_or(Expr::null(values.first()?.ty()));
                Expr::case(tests.into_iter().zip(values), otherwise)
            }
            _ => return None,
        })
    }

    /// Only casts that lose nothing, or round as IQ does.
    fn cast(&self, inner: &df::Expr, to: &DataType) -> Option<Expr> {
        use DataType::{Decimal128, Float64, Int64, Timestamp};
        let value = self.expr(inner)?;
        Some(match (&inner.get_type(self.schema).ok()?, to) {
            (from, to) if from == to || is_text(from) && is_text(to) => value,
            (Int64, Decimal128(digits, scale)) if i16::from(*digits) - i16::from(*scale) >= 18 => {
                Expr::op(Op::ToDecimal, [value])
            }
            (Decimal128(_, from), Decimal128(38, to)) if from <= to => value,
            (Int64, Float64) => Expr::op(Op::ToDouble, [value]),
            (Timestamp(from, a), Timestamp(to, b)) if from <= to && a.is_some() == b.is_some() => {
                value
            }
            _ => return None,
        })
    }

    fn binary(
        &self,
        BinaryExpr { left, op, right }: &BinaryExpr,
        whole: &df::Expr,
    ) -> Option<Expr> {
        let (a, b) = (self.expr(left)?, self.expr(right)?);
        let is_exact = || matches!(whole.get_type(self.schema), Ok(DataType::Decimal128(..)));
        let comparison = match op {
            Operator::And => return Some(Expr::and([a, b])),
            Operator::Or => return Some(Expr::or([a, b])),
            Operator::Plus if is_exact() => return Some(Expr::op(Op::Add, [a, b])),
            Operator::Minus if is_exact() => return Some(Expr::op(Op::Subtract, [a, b])),
            Operator::Multiply if is_exact() => return Some(Expr::op(Op::Multiply, [a, b])),
            Operator::Eq => Comparison::Equal,
            Operator::NotEq => Comparison::NotEqual,
            Operator::Lt => Comparison::Less,
            Operator::LtEq => Comparison::LessOrEqual,
            Operator::Gt => Comparison::Greater,
            Operator::GtEq => Comparison::GreaterOrEqual,
            _ => return None,
        };
        compare(comparison, a, b)
    }
}
