//! Lowers SPARQL expressions. An error is a row with no case, or a condition that is not true.

use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use super::Lowerer;
use super::spatial::spatial;
use super::specialise::specialise;
use super::typed_value::TypedValue;
use crate::Cancellation;
use crate::binding::Cases;
use crate::eval::datum::{Datum, Family};
use crate::eval::number::{Arithmetic, Rank};
use crate::eval::{Calendar, Function, Local};
use crate::iq::Expr;
use crate::pattern::{Form, Formula, Name};
use crate::shape::{Part, Templates, Term, common_value_type};
use crate::term::{self, Kind, KindRef};

/// A function with more combinations of argument shapes than this is computed on whole terms.
const MOST_COMBINATIONS: usize = 32;

/// A choice of one case for each argument.
type Combination<'a> = Vec<&'a (Expr, Term)>;

pub(super) struct Scope<'a> {
    templates: &'a Templates,
    cancellation: &'a Cancellation,
    lookup: &'a dyn Fn(Name) -> Cases,
}

impl Lowerer<'_> {
    pub(super) fn scope<'s>(&'s self, lookup: &'s dyn Fn(Name) -> Cases) -> Scope<'s> {
        Scope { templates: self.templates, cancellation: self.cancellation, lookup }
    }
}

impl Scope<'_> {
    pub(super) fn value(&self, formula: &Formula) -> Cases {
        match formula {
            _ if self.cancellation.is_cancelled() => Cases::default(),
            Formula::Variable(name) => (self.lookup)(*name),
            Formula::Constant(constant) => self.templates.shape(constant.as_ref()).into(),
            Formula::Fresh(source) => {
                let datatype =
                    if source.result_type() == Type::Double { xsd::DOUBLE } else { xsd::STRING };
                Term::computed(datatype, Expr::local(source.clone(), [])).into()
            }
            Formula::Bound(_) => boolean(self.truth(formula, true)).into(),
            Formula::Apply(Form::If, args) => {
                let arm = |value: &Formula, wanted: bool| {
                    self.value(value).only_if(&self.truth(&args[0], wanted)).cases
                };
                arm(&args[1], true).into_iter().chain(arm(&args[2], false)).collect()
            }
            Formula::Apply(Form::Coalesce, args) => {
                args.iter().rev().fold(Cases::default(), |rest, arg| self.value(arg).or_else(&rest))
            }
            Formula::Apply(Form::Function(function), args) => {
                let args = args.iter().map(|arg| self.value(arg)).collect();
                // A function of constants is computed here, which can take long.
                if self.cancellation.is_cancelled() {
                    Cases::default()
                } else {
                    call(function, args)
                }
            }
            Formula::Apply(Form::Spatial(operation), args) => {
                let args: Vec<Cases> = args.iter().map(|arg| self.value(arg)).collect();
                if self.cancellation.is_cancelled() {
                    Cases::default()
                } else {
                    spatial(operation, &args)
                }
            }
            Formula::Apply(Form::And | Form::Or | Form::Not | Form::SameTerm, _) => {
                let (yes, no) = (self.truth(formula, true), self.truth(formula, false));
                [(Expr::or([yes.clone(), no]), boolean(yes))].into_iter().collect()
            }
        }
    }

    /// Builds a condition that is true where the effective Boolean value is `wanted`. Passing
    /// `wanted` down keeps negation at the leaves, where an index can serve it.
    pub(super) fn truth(&self, formula: &Formula, wanted: bool) -> Expr {
        let polar = |condition: Expr| if wanted { condition } else { condition.not_true() };
        match formula {
            Formula::Bound(name) => polar((self.lookup)(*name).bound()),
            Formula::Apply(Form::Not, args) => self.truth(&args[0], !wanted),
            Formula::Apply(form @ (Form::And | Form::Or), args) => {
                let op = if (*form == Form::And) == wanted { Op::And } else { Op::Or };
                Expr::op(op, args.iter().map(|arg| self.truth(arg, wanted)))
            }
            Formula::Apply(Form::SameTerm, args) => {
                let (a, b) = (self.value(&args[0]), self.value(&args[1]));
                if wanted {
                    a.same(&b)
                } else {
                    Expr::and([a.bound(), b.bound(), a.same(&b).not_true()])
                }
            }
            Formula::Apply(Form::Function(equal @ Function::Compare(Comparison::Equal)), args)
                if wanted =>
            {
                let (a, b) = (self.value(&args[0]), self.value(&args[1]));
                // A join can hash one equality of columns, but not one for each pair of shapes.
                if a.cases.len() * b.cases.len() > 1 && [&a, &b].into_iter().any(is_its_own_value) {
                    a.same(&b)
                } else {
                    has_truth(call(equal, vec![a, b]), true)
                }
            }
            _ => has_truth(self.value(formula), wanted),
        }
    }
}

pub(super) fn has_truth(value: Cases, wanted: bool) -> Expr {
    let holds = |(guard, term): (Expr, Term)| {
        let value = effective(&term);
        Expr::and([guard, if wanted { value } else { value.negated() }])
    };
    Expr::or(value.cases.into_iter().map(holds))
}

/// Whether `=` holds for the value only if the other side is the same term.
fn is_its_own_value(value: &Cases) -> bool {
    let family = |term: &Term| Some(Family::of(term.kind.as_ref()?.as_ref()));
    let is_own = |family: Family| family == Family::String || family.equals_only_itself();
    value.terms().all(|term| family(term).is_some_and(is_own))
}

/// Builds a Boolean term that tells whether `condition` is true.
fn boolean(condition: Expr) -> Term {
    Term::computed(xsd::BOOLEAN, condition.not_true().negated())
}

/// Builds the effective Boolean value of a term, which is NULL for an error.
fn effective(term: &Term) -> Expr {
    let family = term.kind.as_ref().map(|kind| Family::of(kind.as_ref()));
    match (family, TypedValue::of(term)) {
        (Some(Family::Bool), Some(view)) => Expr::and([view.valid, view.value]),
        (Some(Family::String | Family::Tagged), Some(view)) => {
            view.value.same(Expr::text("")).negated()
        }
        (Some(Family::Number), Some(view)) => Expr::and([view.valid.clone(), view.is_true()]),
        (None | Some(Family::Bool | Family::Number), _) => {
            Expr::local(Local::Truth, [term.encoded()])
        }
        _ => Expr::null(Type::Bool),
    }
}

/// Wraps a value so that reading its text fails the query if it is an invalid IRI.
fn inspected(value: Cases) -> Cases {
    let check = |(guard, term): (Expr, Term)| {
        let Some(mappings) = term.notes.suspect_names() else { return (guard, term) };
        let checked =
            |text: Expr| Expr::local(Local::CheckIri(mappings.into()), [text.when(guard.clone())]);
        let term = match term.kind {
            Some(_) => Term::of(Kind::Iri, checked(term.lexical())),
            None => term,
        };
        (guard, term)
    };
    Cases { cases: value.cases.into_iter().map(check).collect(), certain: value.certain }
}

/// Wraps a value so that reading it fails the query if its language tag is malformed.
fn with_checked_tags(mut value: Cases) -> Cases {
    for (guard, term) in &mut value.cases {
        if let Some(checked) = term.with_checked_tag(guard) {
            term.parts = vec![Part::raw(checked)];
        }
    }
    value
}

pub(super) fn call(function: &Function, mut args: Vec<Cases>) -> Cases {
    // A function whose result has no fixed kind may pass its argument's tag on.
    if matches!(function, Function::Lang) || function.result_kind(&[]).is_none() {
        args = args.into_iter().map(with_checked_tags).collect();
    }
    if matches!(function, Function::Str | Function::Cast(_)) {
        args = args.into_iter().map(inspected).collect();
    }
    let count = args.iter().try_fold(1_usize, |count, arg| count.checked_mul(arg.cases.len()));
    let widest = args.iter().map(|arg| arg.cases.len()).max().unwrap_or(0);
    if args.iter().any(|arg| arg.cases.is_empty()) {
        return Cases::default();
    }
    if count.is_none_or(|count| count > MOST_COMBINATIONS.max(widest)) {
        return on_whole_terms(function, &args);
    }
    let mut combinations: Vec<Combination<'_>> = vec![Vec::new()];
    for arg in &args {
        let longer = combinations
            .iter()
            .flat_map(|before| arg.cases.iter().map(move |case| [&before[..], &[case]].concat()));
        combinations = longer.collect();
    }
    let specialised = |cases: &Combination<'_>| {
        let terms: Vec<&Term> = cases.iter().map(|(_, term)| term).collect();
        let result = folded(function, &terms).or_else(|| specialise(function, &terms))?;
        Some((
            result.certain,
            result.only_if(&Expr::and(cases.iter().map(|(guard, _)| guard.clone()))),
        ))
    };
    let results: Vec<Option<(bool, Cases)>> = combinations.iter().map(specialised).collect();
    if results.iter().all(Option::is_none) {
        return on_whole_terms(function, &args);
    }
    let certain = args.iter().all(|arg| arg.certain)
        && results.iter().all(|result| matches!(result, Some((true, _))));
    let cases = |(result, combination): (Option<(bool, Cases)>, Combination<'_>)| match result {
        Some((_, result)) => result.cases,
        None => {
            let args: Vec<Cases> =
                combination.into_iter().map(|case| [case.clone()].into_iter().collect()).collect();
            on_whole_terms(function, &args).cases
        }
    };
    Cases { cases: results.into_iter().zip(combinations).flat_map(cases).collect(), certain }
}

/// Computes the function at compile time, if its arguments are constants.
fn folded(function: &Function, terms: &[&Term]) -> Option<Cases> {
    let constant =
        |term: &&Term| term.constant_text().and_then(|_| term.encoded().as_const().cloned());
    let args: Vec<Value> = terms.iter().map(constant).collect::<Option<_>>()?;
    let args: Vec<Datum<'_>> = args.iter().filter_map(Value::as_str).map(Datum::decode).collect();
    Some(
        function
            .apply(&args)
            .ok()?
            .map(|result| Term::spelled_constant(term::decode(&result)).into())
            .unwrap_or_default(),
    )
}

/// Calls the function's definition on encoded terms. A result of known kind gets a typed column.
pub(super) fn on_whole_terms(function: &Function, args: &[Cases]) -> Cases {
    let result = Expr::local(Local::Function(function.clone()), args.iter().map(Cases::encoded));
    let read = |reader: Local| Expr::local(reader, [result.clone()]);
    let mut term = match function.result_kind(&args.iter().map(Cases::kind).collect::<Vec<_>>()) {
        None => Term::dynamic(result.clone()),
        Some(kind) => match (kind.as_ref(), kind.as_ref().datatype().and_then(Rank::of)) {
            (KindRef::Typed(datatype), Some(Rank::Integer | Rank::Decimal)) => {
                Term::computed(datatype, read(Local::Exact))
            }
            (_, Some(Rank::Double)) => Term::computed(xsd::DOUBLE, read(Local::Floating)),
            (KindRef::Typed(xsd::BOOLEAN), _) => Term::computed(xsd::BOOLEAN, read(Local::Truth)),
            _ => Term::of(kind, read(Local::Lexical)),
        },
    };
    if term.kind.as_ref().and_then(|kind| kind.as_ref().datatype()).and_then(Rank::of)
        == Some(Rank::Integer)
    {
        term.notes.scale = Some(0);
    }
    term.notes.value_type = result_value_type(function, args);
    Cases::unless_null(&result, term)
}

/// The type that holds a function's results, where their kind does not show it.
fn result_value_type(function: &Function, args: &[Cases]) -> Option<Type> {
    let type_of = |at: usize| common_value_type(args.get(at)?.terms());
    let is_duration = |at: usize| {
        let mut kinds = args.get(at).into_iter().flat_map(Cases::terms).map(|term| &term.kind);
        kinds
            .all(|kind| kind.as_ref().is_some_and(|it| Family::of(it.as_ref()) == Family::Duration))
    };
    let as_timestamp = || match type_of(0) {
        Some(Type::Date | Type::Timestamp) => Some(Type::Timestamp),
        // A text may have any time zone or none, and none means UTC.
        _ => Some(Type::Instant),
    };
    let is_number = |ty: &Type| matches!(ty, Type::Int | Type::Decimal | Type::Double);
    match function {
        Function::Cast(target) if *target == xsd::DATE => Some(Type::Date),
        Function::Cast(target) if *target == xsd::DATE_TIME => as_timestamp(),
        Function::Cast(target) if *target == xsd::DATE_TIME_STAMP => Some(Type::Instant),
        Function::Calendar(Calendar::Truncate) => as_timestamp(),
        Function::Adjust => {
            type_of(0).map(|ty| if ty == Type::Timestamp { Type::Instant } else { ty })
        }
        Function::Arithmetic(_) if is_duration(1) => type_of(0),
        Function::Arithmetic(operation) => {
            let widest = type_of(0).filter(is_number)?.max(type_of(1).filter(is_number)?);
            Some(if *operation == Arithmetic::Divide { widest.max(Type::Decimal) } else { widest })
        }
        Function::Plus | Function::Minus | Function::Abs | Function::SquareRoot => type_of(0),
        Function::Ceil | Function::Floor | Function::Round => type_of(0),
        _ => None,
    }
}
