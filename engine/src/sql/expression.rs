//! Translates DataFusion's expressions into IQ's, where the two mean the same.
//!
//! Arithmetic on integers is the one exception: it is exact in IQ, where DataFusion wraps around.

use std::cell::RefCell;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::{InList, ScalarFunction};
use datafusion::logical_expr::{self as df, BinaryExpr, ExprSchemable, Operator};
use ontolake_catalog::op::{self, Comparison, DoubleOp, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::arrow_types::{self, Reader};
use ontolake_sparql::iq::Expr;
use ontolake_sparql::{ColumnValue, Output};

use super::rows::Column;
use crate::sources::lake::overflow;

/// The columns of a plan, over which expressions are translated.
pub(super) struct Columns<'a> {
    schema: &'a DFSchema,
    columns: &'a [Column],
    /// While a condition is translated, this collects the tests that its terms are well typed,
    /// which a row must also pass. Elsewhere it is `None`, and such terms are not translated.
    validity: Option<RefCell<Vec<Expr>>>,
}

fn is_text(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8)
}

fn type_of(data_type: &DataType) -> Option<Type> {
    let ty = arrow_types::column(&Field::new("", data_type.clone(), true)).ty;
    (ty != Type::Text || is_text(data_type)).then_some(ty)
}

fn constant(value: &ScalarValue) -> Option<Value> {
    let (array, ty) = (value.to_array().ok()?, type_of(&value.data_type())?);
    let carried = arrow_types::imported(&array).ok()?;
    let is_whole =
        arrow_types::natural(&carried, ty, array.data_type()).is_ok_and(|back| back == array);
    is_whole.then(|| Reader::new(ty, &carried).ok().map(|it| it.value(0)))?
}

/// Converts the expressions to one type. This is needed because a sum of integers is an integer in
/// DataFusion and a decimal in IQ.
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
    if a.ty() != Type::Double {
        return Some(Expr::op(Op::Compare(comparison), [a, b]));
    }
    // DataFusion takes NaN for the greatest number, where in IQ it is neither less nor greater.
    matches!(b.as_const()?, Value::Double(bound) if !bound.is_nan()).then(|| match comparison {
        Comparison::Greater => Expr::op(Op::Compare(Comparison::LessOrEqual), [a, b]).negated(),
        Comparison::GreaterOrEqual => Expr::op(Op::Compare(Comparison::Less), [a, b]).negated(),
        _ => Expr::op(Op::Compare(comparison), [a, b]),
    })
}

/// Divides exact numbers, and cuts the result towards zero after `scale` digits.
pub(super) fn quotient(dividend: Expr, divisor: Expr, scale: i8) -> Option<Expr> {
    let whole = |dividend| Expr::op(Op::Truncate, [Expr::op(Op::Divide, [dividend, divisor])]);
    let Some(zeros) = usize::try_from(scale).ok()?.checked_sub(1).map(|it| "0".repeat(it)) else {
        return Some(whole(dividend));
    };
    let times = |value, factor: String| {
        Expr::op(Op::Multiply, [value, Expr::Const(Value::Spelled(Type::Decimal, factor.into()))])
    };
    Some(times(whole(times(dividend, format!("10{zeros}"))), format!("0.{zeros}1")))
}

/// Applies an operation that is defined only for a valid date, time or decimal.
fn if_valid(op: Op, value: Expr) -> Expr {
    Expr::op(op, [value.clone()]).when(Expr::op(Op::Valid, [value]))
}

impl<'a> Columns<'a> {
    pub fn new(schema: &'a DFSchema, columns: &'a [Column]) -> Columns<'a> {
        Columns { schema, columns, validity: None }
    }

    fn data_type(&self, expr: &df::Expr) -> Option<DataType> {
        expr.get_type(self.schema).ok()
    }

    /// Gives the column, if the expression only names one.
    pub fn column(&self, expr: &df::Expr) -> Option<&'a Column> {
        match expr {
            df::Expr::Column(column) => {
                self.columns.get(self.schema.maybe_index_of_column(column)?)
            }
            df::Expr::Alias(alias) => self.column(&alias.expr),
            df::Expr::Cast(cast) if is_text(cast.field.data_type()) => self
                .column(&cast.expr)
                .filter(|_| self.data_type(&cast.expr).is_some_and(|it| is_text(&it))),
            _ => None,
        }
    }

    /// Gives the SPARQL variable, if the expression is its text.
    pub fn text_term(&self, expr: &df::Expr) -> Option<&'a Output> {
        let Column::Term(term) = self.column(expr)? else { return None };
        is_text(&self.data_type(expr)?).then_some(term)
    }

    /// Returns the one variable whose values identify the expression's texts, if there is one.
    pub fn identity(&self, expr: &df::Expr) -> Option<Expr> {
        let binding = &self.text_term(expr)?.binding;
        let [var] = Vec::from_iter(binding.vars())[..] else { return None };
        binding.kind().filter(|_| binding.tag.is_none()).map(|_| var.into())
    }

    /// Returns a condition that is true exactly where `expr` has the value `wanted`. Passing
    /// `wanted` down keeps negation at the leaves, where an index can serve it.
    pub fn condition(&self, expr: &df::Expr, wanted: bool) -> Option<Expr> {
        let on_terms = match expr {
            df::Expr::Not(inner) => return self.condition(inner, !wanted),
            df::Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Operator::And | Operator::Or => {
                    let op = if (*op == Operator::And) == wanted { Op::And } else { Op::Or };
                    return Some(Expr::op(
                        op,
                        [self.condition(left, wanted)?, self.condition(right, wanted)?],
                    ));
                }
                Operator::Eq | Operator::NotEq => self.is_among(
                    left,
                    std::slice::from_ref(right),
                    wanted == (*op == Operator::Eq),
                ),
                _ => None,
            },
            df::Expr::InList(InList { expr, list, negated }) => {
                self.is_among(expr, list, wanted != *negated)
            }
            _ => None,
        };
        on_terms.or_else(|| {
            let within = Columns { validity: Some(RefCell::default()), ..*self };
            let value = within.value(expr)?;
            let tests = within.validity?.into_inner();
            Some(Expr::and(tests.into_iter().chain([if wanted { value } else { value.negated() }])))
        })
    }

    /// Translates `expr IN list` on terms, so that a source can compare their templates' columns.
    fn is_among(&self, expr: &df::Expr, list: &[df::Expr], wanted: bool) -> Option<Expr> {
        let own = &self.text_term(expr)?.binding;
        let (mut matches, mut bound) = (Vec::new(), vec![own.bound()]);
        for item in list {
            matches.push(match self.text_term(item) {
                Some(other) => {
                    bound.push(other.binding.bound());
                    own.has_text_of(&other.binding)?
                }
                None => own.has_text(item.as_literal()?.try_as_str()??)?,
            });
        }
        let any = Expr::or(matches);
        Some(if wanted { any } else { Expr::and(bound.into_iter().chain([any.not_true()])) })
    }

    fn values<'e>(&self, exprs: impl IntoIterator<Item = &'e df::Expr>) -> Option<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.value(expr)).collect()
    }

    pub fn value(&self, expr: &df::Expr) -> Option<Expr> {
        let negated = |negated: bool, it: Expr| if negated { it.negated() } else { it };
        Some(match expr {
            df::Expr::Alias(alias) => self.value(&alias.expr)?,
            df::Expr::Column(_) => match self.column(expr)? {
                Column::Value(var) => (*var).into(),
                Column::Term(term) => {
                    let ColumnValue { value, valid } =
                        term.binding.column_value(type_of(&self.data_type(expr)?)?)?;
                    if valid != Expr::TRUE {
                        self.validity.as_ref()?.borrow_mut().push(valid);
                    }
                    value
                }
            },
            df::Expr::Literal(value, _) => Expr::Const(constant(value)?),
            df::Expr::Not(inner) => self.value(inner)?.negated(),
            df::Expr::IsNotNull(inner) => self.is_not_null(inner)?,
            df::Expr::IsNull(inner) => self.is_not_null(inner)?.negated(),
            df::Expr::Negative(inner) => match self.value(inner)? {
                number if number.ty() == Type::Double => {
                    Expr::op(Op::Double(DoubleOp::Negate), [number])
                }
                number => matches!(number.ty(), Type::Int | Type::Decimal)
                    .then(|| Expr::op(Op::Subtract, [Expr::int(0), number]))?,
            },
            df::Expr::Cast(cast) => self.cast(&cast.expr, cast.field.data_type())?,
            df::Expr::BinaryExpr(binary) => self.binary(binary, expr)?,
            df::Expr::ScalarFunction(call) if let Some(op) = overflow::operator(&call.func) => {
                let [a, b] = self.values(&call.args)?.try_into().ok()?;
                arithmetic(op, a, b, &self.data_type(expr)?)?
            }
            df::Expr::ScalarFunction(call) => self.function(call)?,
            df::Expr::InList(list) => {
                let args = aligned(self.values([&*list.expr].into_iter().chain(&list.list))?)?;
                let is_plain = args.len() > 1
                    && args[1..].iter().all(|it| it.as_const().is_some_and(|it| !it.is_null()));
                is_plain.then(|| negated(list.negated, Expr::op(Op::In, args)))?
            }
            df::Expr::Like(like) if !like.case_insensitive && like.escape_char.is_none() => {
                let pattern = like.pattern.as_literal()?.try_as_str()??;
                let part = Some(pattern.trim_matches('%'))
                    .filter(|part| !part.contains(['%', '_', '\\']))?;
                let op = match (pattern.starts_with('%'), pattern.ends_with('%')) {
                    (true, true) => Op::Contains,
                    (true, false) => Op::EndsWith,
                    (false, true) => Op::StartsWith,
                    (false, false) => Op::Same,
                };
                negated(like.negated, Expr::op(op, [self.value(&like.expr)?, Expr::text(part)]))
            }
            df::Expr::Case(case) if case.expr.is_none() => {
                let tests = self.values(case.when_then_expr.iter().map(|(test, _)| &**test))?;
                let values = case.when_then_expr.iter().map(|(_, value)| &**value);
                let mut values = aligned(self.values(values.chain(case.else_expr.as_deref()))?)?;
                let otherwise = values.pop_if(|_| case.else_expr.is_some());
                let otherwise = otherwise.unwrap_or(Expr::null(values.first()?.ty()));
                Expr::case(tests.into_iter().zip(values), otherwise)
            }
            _ => return None,
        })
    }

    fn is_not_null(&self, expr: &df::Expr) -> Option<Expr> {
        match self.column(expr) {
            Some(Column::Term(term)) => Some(term.binding.bound()),
            _ => self.value(expr).map(Expr::not_null),
        }
    }

    /// Translates a cast if it loses nothing, or if it rounds as IQ does.
    fn cast(&self, inner: &df::Expr, to: &DataType) -> Option<Expr> {
        use DataType::{Date32, Decimal128, Float64, Int64, Timestamp};
        let value = self.value(inner)?;
        Some(match (&self.data_type(inner)?, to) {
            (from, to) if from == to || is_text(from) && is_text(to) => value,
            (from, Int64) if from.is_signed_integer() => value,
            (from, Decimal128(_, 0..)) if from.is_integer() => Expr::op(Op::ToDecimal, [value]),
            (from, to) if from.is_integer() && is_text(to) => Expr::op(Op::Spell, [value]),
            (Decimal128(_, from), Decimal128(_, to)) if from <= to => value,
            (from, Float64) if from.is_integer() || from.is_decimal() => {
                Expr::op(Op::ToDouble, [value])
            }
            (Timestamp(from, a), Timestamp(to, b)) if from <= to && a.is_some() == b.is_some() => {
                value
            }
            (Timestamp(_, None), Date32) => Expr::op(Op::ToDate, [value]),
            (Date32, Timestamp(_, None)) => if_valid(Op::ToTimestamp, value),
            _ => return None,
        })
    }

    fn binary(
        &self,
        BinaryExpr { left, op, right }: &BinaryExpr,
        whole: &df::Expr,
    ) -> Option<Expr> {
        let (a, b) = (self.value(left)?, self.value(right)?);
        let comparison = match op {
            Operator::And => return Some(Expr::and([a, b])),
            Operator::Or => return Some(Expr::or([a, b])),
            Operator::StringConcat => return concatenation(vec![a, b]),
            Operator::Eq => Comparison::Equal,
            Operator::NotEq => Comparison::NotEqual,
            Operator::Lt => Comparison::Less,
            Operator::LtEq => Comparison::LessOrEqual,
            Operator::Gt => Comparison::Greater,
            Operator::GtEq => Comparison::GreaterOrEqual,
            _ => return arithmetic(*op, a, b, &self.data_type(whole)?),
        };
        compare(comparison, a, b)
    }

    fn function(&self, ScalarFunction { func, args }: &ScalarFunction) -> Option<Expr> {
        let mut values = self.values(args)?;
        let types = Vec::from_iter(values.iter().map(Expr::ty));
        let op = match (func.name(), &types[..]) {
            ("upper", [Type::Text]) => Op::Upper,
            ("lower", [Type::Text]) => Op::Lower,
            ("character_length", [Type::Text]) => Op::Length,
            ("contains", [Type::Text, Type::Text]) => Op::Contains,
            ("starts_with", [Type::Text, Type::Text]) => Op::StartsWith,
            ("ends_with", [Type::Text, Type::Text]) => Op::EndsWith,
            ("substr", [Type::Text, _, ..]) => {
                let is_from = |(bound, least): (&Expr, i64)| matches!(bound.as_const(), Some(Value::Int(it)) if (least..1 << 31).contains(it));
                values[1..].iter().zip([1, 0]).all(is_from).then_some(Op::Substring)?
            }
            ("||", _) => return concatenation(values),
            ("concat", _) => {
                let or_empty = |it: Expr| {
                    (it.ty() == Type::Text).then(|| Expr::op(Op::Coalesce, [it, Expr::text("")]))
                };
                return concatenation(values.into_iter().map(or_empty).collect::<Option<_>>()?);
            }
            ("abs", [Type::Int | Type::Decimal]) => return Some(if_valid(Op::Abs, values.pop()?)),
            ("abs", [Type::Double]) => Op::Double(DoubleOp::Abs),
            ("floor", [Type::Double]) => Op::Double(DoubleOp::Floor),
            ("ceil", [Type::Double]) => Op::Double(DoubleOp::Ceil),
            ("date_part", [_, _]) => {
                let field =
                    date_field(values[0].as_const()?.as_str()?, &self.data_type(&args[1])?)?;
                return Some(if_valid(Op::Extract(field), values.pop()?));
            }
            _ => return None,
        };
        Some(Expr::op(op, values))
    }
}

fn concatenation(texts: Vec<Expr>) -> Option<Expr> {
    texts.iter().all(|text| text.ty() == Type::Text).then(|| Expr::op(Op::Concat, texts))
}

fn arithmetic(op: Operator, a: Expr, b: Expr, result: &DataType) -> Option<Expr> {
    let (exact, double) = match op {
        Operator::Plus => (Op::Add, DoubleOp::Add),
        Operator::Minus => (Op::Subtract, DoubleOp::Subtract),
        Operator::Multiply => (Op::Multiply, DoubleOp::Multiply),
        Operator::Divide => (Op::Divide, DoubleOp::Divide),
        _ => return None,
    };
    let scale = match (a.ty(), b.ty(), result) {
        (Type::Double, Type::Double, DataType::Float64) => {
            return Some(Expr::op(Op::Double(double), [a, b]));
        }
        (Type::Int | Type::Decimal, Type::Int | Type::Decimal, DataType::Decimal128(_, scale)) => {
            *scale
        }
        (Type::Int | Type::Decimal, Type::Int | Type::Decimal, _) if result.is_integer() => 0,
        _ => return None,
    };
    if exact != Op::Divide {
        return Some(Expr::op(exact, [a, b]));
    }
    // Division by zero fails the statement in DataFusion, and is NULL in IQ.
    let is_nonzero =
        Expr::op(Op::Divide, [Expr::int(1), b.clone()]).as_const().is_some_and(|it| !it.is_null());
    is_nonzero.then(|| quotient(a, b, scale))?
}

fn date_field(name: &str, of: &DataType) -> Option<op::Field> {
    let has_time = match of {
        DataType::Date32 => false,
        // IQ takes the fields of an instant in UTC.
        DataType::Timestamp(_, zone) if zone.as_deref().is_none_or(|it| it == "+00:00") => true,
        _ => return None,
    };
    match &*name.to_lowercase() {
        "year" => Some(op::Field::Year),
        "month" => Some(op::Field::Month),
        "day" => Some(op::Field::Day),
        "hour" if has_time => Some(op::Field::Hour),
        "minute" if has_time => Some(op::Field::Minute),
        _ => None,
    }
}
