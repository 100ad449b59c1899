//! Lowers functions on terms of known shape to column operations that a source may compute.
//!
//! Each gives exactly what [`Function::apply`] gives, which the tests check.

use ontolake_catalog::op::{Comparison, DIVISION_SCALE, DoubleOp, Field, Op};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type, Value};
use oxrdf::vocab::xsd;

use super::cast::cast;
use super::typed_value::TypedValue;
use super::{compare, threshold};
use crate::binding::Cases;
use crate::eval::datum::{Datum, Family, LiteralValue};
use crate::eval::function::{compatible, concat_kind};
use crate::eval::number::{Arithmetic, Rank};
use crate::eval::{self, Function, Local, Replacer, regex};
use crate::iq::Expr;
use crate::shape::{self, Part, Term};
use crate::term::{Kind, KindRef};

fn error() -> Option<Cases> {
    Some(Cases::default())
}

pub(super) fn guarded(guard: Expr, term: Term) -> Option<Cases> {
    Some([(guard, term)].into_iter().collect())
}

pub(super) fn boolean(guard: Expr, value: Expr) -> Option<Cases> {
    guarded(guard, Term::computed(xsd::BOOLEAN, value))
}

pub(super) fn number(guard: Expr, rank: Rank, value: Expr, scale: Option<u32>) -> Option<Cases> {
    let mut term = Term::computed(rank.datatype(), value);
    term.notes.scale = if rank == Rank::Integer { Some(0) } else { scale };
    guarded(guard, term)
}

fn constant(kind: KindRef<'_>, lexical: &str) -> Option<Cases> {
    Some(Term::spelled_constant((kind, lexical)).into())
}

/// Builds a term of another kind with the same lexical form.
pub(super) fn relabelled(term: &Term, kind: KindRef<'_>) -> Option<Cases> {
    Some(Term::new(Some(kind.into_owned()), term.parts.clone()).into())
}

/// Lowers a function to the terms' columns, or returns `None` if it needs whole terms.
pub(super) fn specialise(function: &Function, terms: &[&Term]) -> Option<Cases> {
    use Function as F;
    let kinds: Vec<KindRef<'_>> =
        terms.iter().map(|term| term.kind.as_ref().map(Kind::as_ref)).collect::<Option<_>>()?;
    let flag = |value: bool| constant(KindRef::Typed(xsd::BOOLEAN), &value.to_string());
    let on_text = |op: Op| Expr::op(op, terms.iter().map(|term| term.lexical()));
    match (function, terms, &kinds[..]) {
        (F::Compare(comparison), [a, b], [p, q]) => comparison_of(*comparison, [a, b], [*p, *q]),
        (F::Arithmetic(operation), [a, b], _) => arithmetic(*operation, a, b),
        (F::Plus | F::Minus | F::Abs | F::Ceil | F::Floor | F::Round, [a], [kind]) => {
            match Family::of(*kind) {
                Family::Number => unary(function, a),
                _ => error(),
            }
        }
        (F::Cast(target), [a], [kind]) => cast(a, *kind, target.as_ref()),
        (F::Str, _, [KindRef::Blank])
        | (F::Lang | F::Datatype, _, [KindRef::Iri | KindRef::Blank]) => error(),
        (F::Str, [a], _) => relabelled(a, KindRef::STRING),
        (F::Lang, _, [KindRef::Tagged(tag)]) => constant(KindRef::STRING, tag),
        (F::Lang, ..) => constant(KindRef::STRING, ""),
        (F::Datatype, _, [kind]) => constant(KindRef::Iri, kind.datatype()?.as_str()),
        (F::Iri(_), [a], [KindRef::Iri]) => Some((*a).clone().into()),
        (F::IsIri, _, [kind]) => flag(*kind == KindRef::Iri),
        (F::IsBlank, _, [kind]) => flag(*kind == KindRef::Blank),
        (F::IsLiteral, _, [kind]) => flag(kind.datatype().is_some()),
        (F::IsNumeric, _, [kind]) if Family::of(*kind) != Family::Number => flag(false),
        (F::IsNumeric, [a], _) => boolean(Expr::TRUE, TypedValue::of(a)?.valid),
        (F::InRange(range), [a], _) => boolean(Expr::TRUE, super::in_range(a, range)),
        (F::Field(field), [a], _) => {
            let view = TypedValue::of(a)?;
            let has_field = view.family == Family::DateTime
                || (view.family == Family::Date
                    && matches!(field, Field::Year | Field::Month | Field::Day));
            if has_field {
                number(view.valid, Rank::Integer, Expr::op(Op::Extract(*field), [view.value]), None)
            } else {
                error()
            }
        }
        (F::Seconds, [a], _) => match TypedValue::of(a)? {
            TypedValue { family: Family::DateTime, value, valid, .. } => {
                let scale = a.notes.scale.unwrap_or(FINEST_TIME_SCALE);
                number(valid, Rank::Decimal, Expr::op(Op::Seconds, [value]), Some(scale))
            }
            _ => error(),
        },
        (
            F::StrLen | F::UCase | F::LCase | F::SubStr | F::Regex(_) | F::Replace(_),
            _,
            [kind, ..],
        ) if !kind.is_string() => error(),
        (F::StrLen, [_], _) => number(Expr::TRUE, Rank::Integer, on_text(Op::Length), None),
        (F::UCase, _, [kind]) => Some(Term::of(kind.into_owned(), on_text(Op::Upper)).into()),
        (F::LCase, _, [kind]) => Some(Term::of(kind.into_owned(), on_text(Op::Lower)).into()),
        (F::SubStr, [a, positions @ ..], [kind, ..]) => substring(a, *kind, positions),
        (F::StrStarts | F::StrEnds | F::Contains | F::StrBefore | F::StrAfter, _, [p, q])
            if !compatible(*p, *q) =>
        {
            error()
        }
        (F::StrStarts, [a, b], _) => {
            boolean(Expr::TRUE, starts_with(a, b).unwrap_or_else(|| on_text(Op::StartsWith)))
        }
        (F::StrEnds, [_, _], _) => boolean(Expr::TRUE, on_text(Op::EndsWith)),
        (F::Contains, [_, _], _) => boolean(Expr::TRUE, on_text(Op::Contains)),
        (F::StrBefore, [a, b], [kind, _]) => beside(Op::Before, [a.lexical(), b.lexical()], *kind),
        (F::StrAfter, [a, b], [kind, _]) => beside(Op::After, [a.lexical(), b.lexical()], *kind),
        (F::Concat, ..) if !kinds.iter().all(|kind| kind.is_string()) => error(),
        (F::Concat, ..) => Some(
            Term::of(concat_kind(kinds.iter().copied()).into_owned(), on_text(Op::Concat)).into(),
        ),
        (F::Regex(limit), [a, pattern, flags @ ..], [_, rest @ ..])
            if rest.iter().all(|kind| *kind == KindRef::STRING) =>
        {
            let flags = flags.first().map_or(Some("".into()), |flags| flags.constant_text())?;
            matches(a.lexical(), &pattern.constant_text()?, &flags, *limit)
        }
        (F::Replace(limit), [a, pattern, replacement, flags @ ..], [kind, rest @ ..])
            if rest.iter().all(|kind| *kind == KindRef::STRING) =>
        {
            let flags = flags.first().map_or(Some("".into()), |flags| flags.constant_text())?;
            let (pattern, replacement) = (pattern.constant_text()?, replacement.constant_text()?);
            regex::compile(&pattern, &flags, *limit).ok()??;
            Replacer::new(&pattern, &replacement, &flags)?;
            let value = Expr::op(Op::Replace { pattern, replacement, flags }, [a.lexical()]);
            Some(Term::of(kind.into_owned(), value).into())
        }
        _ => None,
    }
}

fn comparison_of(
    comparison: Comparison,
    [a, b]: [&Term; 2],
    kinds: [KindRef<'_>; 2],
) -> Option<Cases> {
    let families = kinds.map(Family::of);
    let is_equality = matches!(comparison, Comparison::Equal | Comparison::NotEqual);
    let polar = |equal: Expr| if comparison == Comparison::Equal { equal } else { equal.negated() };
    if is_equality
        && (families.iter().any(|family| family.equals_only_itself())
            || families == [Family::String; 2])
    {
        return boolean(Expr::TRUE, polar(shape::same(a, b)));
    }
    let is_ill_typed = |(term, kind): (&Term, KindRef<'_>)| {
        term.constant_text()
            .is_some_and(|text| matches!(Datum::new(kind, &text).value, LiteralValue::Unknown))
    };
    let has_no_order = families[0] != families[1]
        || matches!(families[0], Family::Iri | Family::Blank | Family::Unknown)
        || (families[0] == Family::Tagged && kinds[0] != kinds[1])
        || [a, b].into_iter().zip(kinds).any(is_ill_typed);
    if !is_equality && has_no_order {
        return error();
    }
    if families == [Family::Duration; 2] {
        let [p, q] = [seconds_of(a)?, seconds_of(b)?];
        let valid = Expr::and([p.clone().not_null(), q.clone().not_null()]);
        // One side must be a constant, since two ill-typed terms may still be the same term.
        p.as_const().or(q.as_const())?;
        return boolean(valid, compare(comparison, p, q));
    }
    let (x, y) = (TypedValue::of(a)?, TypedValue::of(b)?);
    let valid = Expr::and([x.valid.clone(), y.valid.clone()]);
    if families[0] != families[1] {
        return boolean(valid, polar(Expr::FALSE));
    }
    if let Some(cases) = threshold::compared(comparison, [a, b], [&x, &y]) {
        return Some(cases);
    }
    let [p, q] = x.aligned(&y)?;
    // An ill-typed term still equals itself, and is never the same as a well-typed one.
    let itself = match is_equality && x.valid != Expr::TRUE && y.valid != Expr::TRUE {
        true => Expr::and([x.valid.negated(), shape::same(a, b)]),
        false => Expr::FALSE,
    };
    let is_join = comparison == Comparison::Equal && p.as_const().or(q.as_const()).is_none();
    let value = match p.ty() {
        // A hash join tests sameness, which differs from `=` for NaN and for the two zeros.
        Type::Double if is_join => {
            let is_number = compare(comparison, p.clone(), p.clone());
            Expr::and([with_one_zero(a, p).same(with_one_zero(b, q)), is_number])
        }
        _ => compare(comparison, p, q),
    };
    Some(
        [(valid, value), (itself, polar(Expr::TRUE))]
            .into_iter()
            .map(|(guard, value)| (guard, Term::computed(xsd::BOOLEAN, value)))
            .collect(),
    )
}

/// Gives the seconds of a duration that has no months, or NULL where the term is ill-typed.
fn seconds_of(term: &Term) -> Option<Expr> {
    let kind = term.kind.as_ref()?.as_ref();
    match term.constant_text() {
        Some(text) if matches!(Datum::new(kind, &text).value, LiteralValue::Unknown) => None,
        Some(text) => eval::interval_seconds(&text).map(Expr::Const),
        None => (kind == KindRef::Typed(xsd::DAY_TIME_DURATION))
            .then(|| Expr::local(Local::DurationSeconds, [term.lexical()])),
    }
}

/// Turns a negative zero in `double`, which is the value of `term`, into a positive zero.
fn with_one_zero(term: &Term, double: Expr) -> Expr {
    // A decimal with more fractional digits may be nearer to zero than to any other double.
    const MOST_SCALE: u32 = 300;
    let has_one = term.placeholders().all(|placeholder| match placeholder.ty() {
        Type::Int => true,
        Type::Decimal => term.notes.scale.is_some_and(|scale| scale < MOST_SCALE),
        _ => term.notes.stored,
    });
    let zero = Expr::Const(Value::Double(0.0));
    if has_one { double } else { Expr::op(Op::Double(DoubleOp::Add), [double, zero]) }
}

fn arithmetic(operation: Arithmetic, a: &Term, b: &Term) -> Option<Cases> {
    let family = |term: &Term| Some(Family::of(term.kind.as_ref()?.as_ref()));
    let is_temporal = |family| {
        matches!(family, Family::DateTime | Family::Date | Family::Time | Family::Duration)
    };
    match (family(a)?, family(b)?) {
        (Family::Number, Family::Number) => {}
        (p, q) if is_temporal(p) && is_temporal(q) => return None,
        _ => return error(),
    }
    let (x, y) = (TypedValue::of(a)?, TypedValue::of(b)?);
    let (Some(p), Some(q)) = (x.exact(), y.exact()) else {
        let operation = match operation {
            Arithmetic::Add => DoubleOp::Add,
            Arithmetic::Subtract => DoubleOp::Subtract,
            Arithmetic::Multiply => DoubleOp::Multiply,
            Arithmetic::Divide => DoubleOp::Divide,
        };
        let value = Expr::op(Op::Double(operation), [x.double(), y.double()]);
        return number(Expr::and([x.valid, y.valid]), Rank::Double, value, None);
    };
    let scales = a.notes.scale.zip(b.notes.scale);
    let mut guard = vec![x.valid, y.valid];
    let (op, scale) = match operation {
        Arithmetic::Add => (Op::Add, scales.map(|(s, t)| s.max(t))),
        Arithmetic::Subtract => (Op::Subtract, scales.map(|(s, t)| s.max(t))),
        Arithmetic::Multiply => (Op::Multiply, scales.map(|(s, t)| s.saturating_add(t))),
        Arithmetic::Divide => {
            guard.push(compare(
                Comparison::NotEqual,
                q.clone(),
                Expr::Const(eval::parse(q.ty(), "0")?),
            ));
            (Op::Divide, a.notes.scale.map(|scale| scale.max(DIVISION_SCALE as u32)))
        }
    };
    number(Expr::and(guard), operation.rank(x.rank?, y.rank?), Expr::op(op, [p, q]), scale)
}

fn unary(function: &Function, term: &Term) -> Option<Cases> {
    let view = TypedValue::of(term)?;
    let Some(value) = view.exact() else {
        let apply = |operation| Expr::op(Op::Double(operation), [view.double()]);
        let result = match function {
            Function::Minus => apply(DoubleOp::Negate),
            Function::Abs => apply(DoubleOp::Abs),
            Function::Ceil => apply(DoubleOp::Ceil),
            Function::Floor => apply(DoubleOp::Floor),
            Function::Round => apply(DoubleOp::Round),
            _ => view.double(),
        };
        return number(view.valid, Rank::Double, result, None);
    };
    let negated = |value: Expr| Expr::op(Op::Subtract, [Expr::int(0), value]);
    let floor = |value: Expr| Expr::op(Op::Floor, [value]);
    let result = match function {
        Function::Minus => negated(value),
        Function::Abs => Expr::op(Op::Abs, [value]),
        _ if *function == Function::Plus || view.rank == Some(Rank::Integer) => value,
        Function::Floor => floor(value),
        Function::Ceil => negated(floor(negated(value))),
        _ => floor(Expr::op(Op::Add, [value, Expr::Const(eval::parse(Type::Decimal, "0.5")?)])),
    };
    number(view.valid, view.rank?, result, term.notes.scale)
}

/// Lowers SUBSTR. Constant positions give a simpler operation, which more databases have.
fn substring(text: &Term, kind: KindRef<'_>, positions: &[&Term]) -> Option<Cases> {
    let views: Vec<TypedValue> =
        positions.iter().map(|term| TypedValue::of(term)).collect::<Option<_>>()?;
    if views.iter().any(|view| view.family != Family::Number) {
        return error();
    }
    let is_plain = |(view, least): (&TypedValue, i64)| matches!(view.value, Expr::Const(Value::Int(at)) if (least..1 << 30).contains(&at));
    let op = if views.iter().zip([1, 0]).all(is_plain) { Op::Substring } else { Op::Slice };
    let args = [text.lexical()].into_iter().chain(views.iter().map(|view| view.value.clone()));
    let term = Term::of(kind.into_owned(), Expr::op(op, args));
    guarded(Expr::and(views.into_iter().map(|view| view.valid)), term)
}

/// Lowers STRBEFORE or STRAFTER. If the part is not found, the result has no language tag.
fn beside(op: Op, args: [Expr; 2], kind: KindRef<'_>) -> Option<Cases> {
    let term = Term::of(kind.into_owned(), Expr::op(op, args.clone()));
    if kind == KindRef::STRING {
        return Some(term.into());
    }
    let (found, empty) = (Expr::op(Op::Contains, args), (KindRef::STRING, ""));
    let cases = [(found.clone(), term), (found.negated(), Term::spelled_constant(empty))];
    Some(cases.into_iter().collect())
}

/// Decides STRSTARTS at compile time, if the constant start of a template settles it.
fn starts_with(text: &Term, prefix: &Term) -> Option<Expr> {
    let ([Part::Text(head), ..], Some(prefix)) = (&text.parts[..], prefix.constant_text()) else {
        return None;
    };
    let starts = head.starts_with(&*prefix);
    (starts || !prefix.starts_with(&**head)).then_some(Expr::Const(Value::Bool(starts)))
}

/// Lowers REGEX. A pattern that is plain text, anchored or not, needs no regular expression.
fn matches(text: Expr, pattern: &str, flags: &str, limit: usize) -> Option<Cases> {
    if regex::compile(pattern, flags, limit).ok()?.is_none() {
        return error();
    }
    regex::linear(pattern, flags)?;
    let text = match text {
        Expr::Op(mapping, mut args) if flags == "i" && regex::ignores(&mapping, pattern) => {
            args.remove(0)
        }
        text => text,
    };
    let unanchored = pattern.strip_prefix('^');
    let rest = unanchored.unwrap_or(pattern);
    let plain = rest.strip_suffix('$');
    let op = match (unanchored.is_some(), plain.is_some()) {
        (true, true) => Op::Same,
        (true, false) => Op::StartsWith,
        (false, true) => Op::EndsWith,
        (false, false) => Op::Contains,
    };
    let plain = plain.unwrap_or(rest);
    if flags.is_empty() && !plain.contains(|c| r"\.?*+{}()[]|^$".contains(c)) {
        return boolean(Expr::TRUE, Expr::op(op, [text, Expr::text(plain)]));
    }
    let value = Expr::op(Op::Matches { pattern: pattern.into(), flags: flags.into() }, [text]);
    boolean(Expr::TRUE, value)
}
