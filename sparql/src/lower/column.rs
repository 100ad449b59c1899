//! Presents a SPARQL variable as a column of a table that SQL reads.
//!
//! SQL sees a term as its text or as its value. The term still stays taken apart, so that a
//! comparison of two IRIs becomes a comparison of the columns of their templates.

use ontolake_catalog::op::{Numeral, Op};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use super::typed_value::TypedValue;
use crate::binding::{Binding, Packing, pack};
use crate::iq::{Expr, Var, Vars};
use crate::shape::{self, Part, Spelling, Term};
use crate::term::Kind;

/// What SQL sees of a variable in each row.
#[derive(Clone, Debug)]
pub struct ColumnValue {
    /// The value, which is NULL where the variable is unbound.
    pub value: Expr,
    /// A condition that is not true for an ill-typed term, whose `value` means nothing.
    pub valid: Expr,
}

impl Binding {
    /// Makes the binding through which a plain column passes into an answer as it is.
    pub fn of_column(var: Var) -> Binding {
        let term = Term::of(Kind::typed(xsd::STRING), var.into());
        Binding { tag: None, shapes: vec![(0, term)], certain: false }
    }

    /// Whether every term is an IRI or a blank node.
    pub fn has_only_nodes(&self) -> bool {
        self.shapes.iter().all(|(_, term)| matches!(term.kind, Some(Kind::Iri | Kind::Blank)))
    }

    /// Gives the value as `ty`, if an expression can compute it. Integers may come as decimals.
    pub fn column_value(&self, ty: Type) -> Option<ColumnValue> {
        let cases = self.cases();
        let each: Vec<_> = cases.terms().map(|term| value_of(term, ty)).collect::<Option<_>>()?;
        let has_decimal = each.iter().any(|own| own.value.ty() == Type::Decimal);
        let widened = |own: &ColumnValue| match has_decimal {
            true => Expr::op(Op::ToDecimal, [own.value.clone()]),
            false => own.value.clone(),
        };
        let (mut values, mut tests) = (each.iter().map(widened), each.iter());
        let value = cases.column(if has_decimal { Type::Decimal } else { ty }, |_| values.next());
        if each.iter().all(|own| own.valid == Expr::TRUE) {
            return Some(ColumnValue { value, valid: Expr::TRUE });
        }
        let valid = cases.column(Type::Bool, |_| Some(tests.next()?.valid.clone()));
        Some(ColumnValue { value, valid: Expr::or([self.bound().negated(), valid]) })
    }

    /// Gives a condition that is true just where the term's text is `text`.
    pub fn has_text(&self, text: &str) -> Option<Expr> {
        let matches = |(guard, term): (Expr, Term)| match term.kind.as_ref()? {
            Kind::Blank => (!text.starts_with("_:")).then_some(Expr::FALSE),
            kind => {
                let constant = Term::spelled_constant((kind.as_ref(), text));
                Some(Expr::and([guard, shape::same(&term, &constant)]))
            }
        };
        self.cases().cases.into_iter().map(matches).collect::<Option<Vec<_>>>().map(Expr::or)
    }

    /// Builds a test that both have the same text, provided that only equal terms can have it.
    pub fn has_text_of(&self, other: &Binding) -> Option<Expr> {
        let are_alike = self.kind().is_some() && self.kind() == other.kind()
            || self.has_only_nodes() && other.has_only_nodes();
        are_alike.then(|| self.cases().same(&other.cases()))
    }

    /// Gives the same terms over new columns, on which rows agree just where their texts do.
    pub fn as_key(&self, vars: &mut Vars) -> Option<(Binding, Vec<(Var, Expr)>)> {
        (self.kind().is_some() || self.has_only_nodes()).then(|| {
            let packed = pack(&[self.cases()], Packing::Canonical, vars);
            (packed.binding, packed.columns.concat())
        })
    }
}

fn value_of(term: &Term, ty: Type) -> Option<ColumnValue> {
    let total = |value: Expr| Some(ColumnValue { value, valid: Expr::TRUE });
    if ty == Type::Text {
        // The label of a blank node is made only when the answer is written.
        let may_be_blank = term.kind.as_ref().map_or(!term.notes.literal, |it| *it == Kind::Blank);
        return if may_be_blank { None } else { total(term.lexical()) };
    }
    if let [Part::Placeholder(column, Spelling::Raw)] = &term.parts[..]
        && (column.ty() == ty || is_exact(column.ty()) && is_exact(ty))
    {
        return total(promoted(column.clone(), ty)?);
    }
    if let Some(view) = TypedValue::of(term)
        && let Some(value) = promoted(view.value, ty)
    {
        return Some(ColumnValue { value, valid: view.valid });
    }
    let numeral = match ty {
        Type::Int => Numeral::Integer,
        Type::Decimal => Numeral::Decimal,
        Type::Double => Numeral::Double,
        _ => return None,
    };
    let value = Expr::op(Op::Parse(numeral), [term.lexical()]);
    Some(ColumnValue { valid: value.clone().not_null(), value })
}

fn is_exact(ty: Type) -> bool {
    matches!(ty, Type::Int | Type::Decimal)
}

fn promoted(value: Expr, ty: Type) -> Option<Expr> {
    match (value.ty(), ty) {
        (own, _) if own == ty => Some(value),
        (Type::Decimal, Type::Int) => Some(value),
        (Type::Int, Type::Decimal) => Some(Expr::op(Op::ToDecimal, [value])),
        (Type::Int | Type::Decimal, Type::Double) => Some(Expr::op(Op::ToDouble, [value])),
        _ => None,
    }
}
