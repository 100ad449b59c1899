//! Works out the kinds of an expression's value, and checks its operands on the way.

use ontolake_catalog::diagnostic::Diagnostic;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function};

use super::Analysis;
use super::mismatch::{Operand, Operation, Parameter, never};
use super::pattern::optional_operand;
use super::scope::{Kinds, Visible, either};
use super::text::{Clause, Leaf};
use crate::eval::cast;
use crate::eval::datum::Family;
use crate::eval::number::Rank;
use crate::pattern::{MEDIAN, PERCENTILE, percentile_arguments, spatial_aggregate, takes_shape};
use crate::syntax::operands;
use crate::term::{self, KindRef};

/// Only this many items of a long IN list are checked.
const MOST_ITEMS: usize = 64;

const TEXT: Parameter = Parameter(&[Family::String, Family::Tagged], "a text");
const NUMBER: Parameter = Parameter(&[Family::Number], "a number");
const DATE: Parameter = Parameter(&[Family::DateTime, Family::Date], "a date or a dateTime");
const TIME: Parameter = Parameter(&[Family::DateTime, Family::Time], "a dateTime or a time");

/// What a function takes for its argument at this position, where that is one of a few families.
fn parameter(function: &Function, at: usize) -> Option<Parameter> {
    use Function as F;
    Some(match function {
        F::SubStr if at > 0 => NUMBER,
        F::StrLen | F::SubStr | F::UCase | F::LCase | F::Concat | F::EncodeForUri => TEXT,
        F::Contains | F::StrStarts | F::StrEnds | F::StrBefore | F::StrAfter => TEXT,
        F::Regex | F::Replace | F::LangMatches | F::StrLang => TEXT,
        F::Md5 | F::Sha1 | F::Sha256 | F::Sha384 | F::Sha512 => TEXT,
        F::Abs | F::Ceil | F::Floor | F::Round => NUMBER,
        F::Year | F::Month | F::Day => DATE,
        F::Hours | F::Minutes | F::Seconds => TIME,
        _ => return None,
    })
}

fn result<'a>(function: &'a Function, first: Kinds<'a>) -> Kinds<'a> {
    use Function as F;
    typed(match function {
        F::Str | F::Lang | F::EncodeForUri | F::Tz | F::StrUuid => xsd::STRING,
        F::StrLen | F::Year | F::Month | F::Day | F::Hours | F::Minutes => xsd::INTEGER,
        F::Seconds => xsd::DECIMAL,
        F::Rand => xsd::DOUBLE,
        F::Now => xsd::DATE_TIME,
        F::Custom(datatype) if cast::is_target(datatype.as_ref()) => datatype.as_ref(),
        F::Iri | F::Datatype | F::Uuid => return Some(vec![KindRef::Iri]),
        F::SubStr | F::UCase | F::LCase | F::Replace => return first,
        F::Abs | F::Ceil | F::Floor | F::Round => return first,
        _ => return None,
    })
}

fn typed(datatype: NamedNodeRef<'_>) -> Kinds<'_> {
    Some(vec![KindRef::Typed(datatype)])
}

impl<'a> Analysis<'a> {
    pub(super) fn expression(
        &mut self,
        expression: &'a Expression,
        visible: Visible<'_, 'a>,
        clause: Clause,
    ) -> Kinds<'a> {
        self.operand(expression, None, visible, clause).1
    }

    /// Analyses an expression. Its `sibling` helps to find its place in the text.
    fn operand(
        &mut self,
        expression: &'a Expression,
        sibling: Option<&'a Expression>,
        visible: Visible<'_, 'a>,
        clause: Clause,
    ) -> Operand<'a> {
        use Expression as E;
        let pair = |this: &mut Self, a, b| {
            [(a, b), (b, a)].map(|(own, other)| this.operand(own, Some(other), visible, clause))
        };
        let each = |this: &mut Self| -> Vec<Operand<'a>> {
            operands(expression).map(|it| this.operand(it, None, visible, clause)).collect()
        };
        let kinds = match expression {
            E::NamedNode(_) => Some(vec![KindRef::Iri]),
            E::Literal(literal) => {
                self.check_literal(literal, clause);
                Some(vec![term::split(literal.into()).0])
            }
            E::Variable(variable) | E::Bound(variable) => {
                let sibling = sibling.filter(|it| operands(it).next().is_none());
                let beside = sibling.and_then(Leaf::of_expression);
                let kinds = self.read(variable.as_str(), visible, clause, beside.as_slice());
                if matches!(expression, E::Bound(_)) { typed(xsd::BOOLEAN) } else { kinds }
            }
            E::Exists(pattern) => {
                self.matched_against(visible.scope, pattern, Some(&visible));
                None
            }
            E::And(..) => each(self).pop().and(None),
            E::Or(..) | E::Not(_) => self.not_required(each).pop().and(None),
            E::Equal(a, b) | E::SameTerm(a, b) => {
                let [a, b] = pair(self, a, b);
                self.equality(&a, &b, visible, clause);
                None
            }
            E::In(..) => {
                let all = each(self);
                let check = |this: &mut Self| {
                    let items = all.iter().skip(1).take(MOST_ITEMS);
                    items.for_each(|item| this.equality(&all[0], item, visible, clause));
                };
                if all.len() > 2 {
                    self.not_required(check)
                } else {
                    check(self)
                }
                None
            }
            E::Greater(a, b) | E::GreaterOrEqual(a, b) | E::Less(a, b) | E::LessOrEqual(a, b) => {
                let [a, b] = pair(self, a, b);
                let has_order = |it| !matches!(it, Family::Iri | Family::Blank | Family::Unknown);
                if never(&a.1, &b.1, |a, b| a == b && has_order(a)) {
                    self.mismatch(&a, &b, Operation::Order, clause);
                }
                None
            }
            E::Add(a, b) | E::Subtract(a, b) | E::Multiply(a, b) | E::Divide(a, b) => {
                let [a, b] = pair(self, a, b);
                self.arithmetic(expression, &a, &b, clause)
            }
            E::UnaryPlus(_) | E::UnaryMinus(_) => {
                let operand = each(self).remove(0);
                self.argument("a sign", NUMBER, &operand, clause).then_some(operand.1).flatten()
            }
            E::If(..) | E::Coalesce(_) => {
                let skipped = usize::from(matches!(expression, E::If(..)));
                let values = self.not_required(each).into_iter().skip(skipped);
                values.map(|(_, kinds)| kinds).reduce(either).flatten()
            }
            E::FunctionCall(function, _) => {
                let (arguments, mut fit) = (each(self), true);
                for (at, argument) in arguments.iter().enumerate() {
                    if let Some(parameter) = parameter(function, at) {
                        fit &= self.argument(function, parameter, argument, clause);
                    } else if let Function::Custom(iri) = function
                        && takes_shape(iri, arguments.len(), at)
                    {
                        self.shape_argument(iri, argument, clause);
                    }
                }
                // CONCAT keeps a language only if all its arguments have it.
                if *function == Function::Concat
                    && arguments.iter().any(|it| it.1 == typed(xsd::STRING))
                {
                    return (expression, typed(xsd::STRING).filter(|_| fit));
                }
                let first = arguments.into_iter().next().and_then(|(_, kinds)| kinds);
                result(function, first).filter(|_| fit)
            }
        };
        (expression, kinds)
    }

    pub(super) fn aggregate(
        &mut self,
        call: &'a AggregateExpression,
        visible: Visible<'_, 'a>,
    ) -> Kinds<'a> {
        use AggregateFunction as A;
        let AggregateExpression::FunctionCall { name, expr, .. } = call else {
            return typed(xsd::INTEGER);
        };
        let value = percentile_arguments(expr).map_or(expr, |(value, _)| value);
        let argument = self.operand(value, None, visible, Clause::Value);
        let word = match name {
            A::Count => return typed(xsd::INTEGER),
            A::GroupConcat { .. } => return typed(xsd::STRING),
            A::Min | A::Max | A::Sample => return argument.1,
            A::Sum => "SUM",
            A::Avg => "AVG",
            A::Custom(iri) if *iri == *MEDIAN => "MEDIAN",
            A::Custom(iri) if *iri == *PERCENTILE => "PERCENTILE",
            A::Custom(iri) if spatial_aggregate(iri).is_some() => {
                self.shape_argument(iri, &argument, Clause::Value);
                return None;
            }
            A::Custom(_) => "this aggregate",
        };
        if let Some(variable) = optional_operand(value, visible.scope) {
            self.warn(false, |this| {
                let message = format!(
                    "`?{variable}` may be unbound, and one such row leaves {word} unbound for its \
                     whole group"
                );
                let leaves = [Leaf::Variable(variable), Leaf::Word(word)];
                Diagnostic::warning(message).at(this.text().place(Clause::Value, leaves)).hint(
                    format!(
                        "write `COALESCE(?{variable}, 0)`, or add `FILTER(BOUND(?{variable}))`"
                    ),
                )
            });
        }
        self.argument(word, NUMBER, &argument, Clause::Value).then_some(argument.1).flatten()
    }

    fn equality(
        &mut self,
        a: &Operand<'a>,
        b: &Operand<'a>,
        visible: Visible<'_, 'a>,
        clause: Clause,
    ) {
        if never(&a.1, &b.1, |a, b| a == b) {
            self.mismatch(a, b, Operation::Equality, clause);
        } else if let (Expression::Variable(variable), Expression::NamedNode(iri))
        | (Expression::NamedNode(iri), Expression::Variable(variable)) = (a.0, b.0)
            && let [only] = Vec::from_iter(visible.bindings(variable.as_str()))[..]
        {
            only.positions.iter().for_each(|position| self.iri_at(iri, *position, clause));
        }
    }

    fn arithmetic(
        &mut self,
        whole: &Expression,
        a: &Operand<'a>,
        b: &Operand<'a>,
        clause: Clause,
    ) -> Kinds<'a> {
        let fits = |a, b| match (a, b, whole) {
            (Family::Number, Family::Number, _) => true,
            (_, _, Expression::Multiply(..) | Expression::Divide(..)) => false,
            (Family::DateTime | Family::Date | Family::Time | Family::Duration, _, _) => {
                b == Family::Duration || a == b && matches!(whole, Expression::Subtract(..))
            }
            _ => false,
        };
        if never(&a.1, &b.1, fits) {
            self.mismatch(a, b, Operation::Arithmetic, clause);
        }
        let ranks =
            either(a.1.clone(), b.1.clone())?.into_iter().map(|it| Rank::of(it.datatype()?));
        let least =
            if matches!(whole, Expression::Divide(..)) { Rank::Decimal } else { Rank::Integer };
        typed(ranks.collect::<Option<Vec<_>>>()?.into_iter().fold(least, Rank::max).datatype())
    }
}
