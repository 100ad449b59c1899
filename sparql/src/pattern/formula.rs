//! Translates SPARQL expressions, moving EXISTS and volatile calls out into variables.

use ontolake_catalog::op::{Comparison, Field};
use ontolake_catalog::spatial::{GEOF, Spatial};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, Term};
use spargebra::algebra::{Expression, Function as Sparql};

use super::translate::{Result, Translator, unsupported};
use super::{Name, Names, Pattern, geosparql};
use crate::eval::number::Arithmetic;
use crate::eval::{Calendar, Function, Local, cast};
use crate::syntax::QUERY_ID;

/// An argument with more [doublings](Formula::doublings) gets a variable of its own, so that a
/// plan's size is not exponential in the nesting.
const MOST_DOUBLINGS: usize = 2;

#[derive(Clone, Debug)]
pub(crate) enum Formula {
    Variable(Name),
    Constant(Term),
    Bound(Name),
    /// A new value for each solution. It occurs only as the whole value of an `Extend`.
    Fresh(Local),
    Apply(Form, Vec<Formula>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    And,
    Or,
    Not,
    If,
    Coalesce,
    SameTerm,
    Function(Function),
    /// A function of GeoSPARQL, whose arguments [`parameters`](super::parameters) lists.
    Spatial(Spatial),
}

impl Formula {
    pub(crate) const TRUE: Formula = Formula::Apply(Form::And, Vec::new());

    pub(crate) fn is_true(&self) -> bool {
        matches!(self, Formula::Apply(Form::And, all) if all.is_empty())
    }

    /// Joins formulas with AND or OR, flattening nested ones of the same form.
    pub(crate) fn connect(form: Form, args: impl IntoIterator<Item = Formula>) -> Formula {
        let flatten = |arg| match arg {
            Formula::Apply(inner, args) if inner == form => args,
            arg => vec![arg],
        };
        let args = args.into_iter().flat_map(flatten).collect();
        Formula::Apply(form, args)
    }

    pub(crate) fn negated(self) -> Formula {
        Formula::Apply(Form::Not, vec![self])
    }

    pub(crate) fn same_term(self, other: Formula) -> Formula {
        Formula::Apply(Form::SameTerm, vec![self, other])
    }

    /// Builds the condition that the variable is none of the constants.
    pub(crate) fn none_of(name: Name, constants: impl IntoIterator<Item = Term>) -> Formula {
        let is = |constant| Formula::Variable(name).same_term(Formula::Constant(constant));
        Formula::connect(Form::Or, constants.into_iter().map(is)).negated()
    }

    pub(crate) fn call(function: Function, args: Vec<Formula>) -> Formula {
        Formula::Apply(Form::Function(function), args)
    }

    /// Counts the nested places that lowering writes twice, once for true and once for false.
    fn doublings(&self) -> usize {
        let Formula::Apply(form, args) = self else { return 0 };
        let within = |(at, arg): (usize, &Formula)| {
            let is_doubled = match (form, arg) {
                (Form::And | Form::Or | Form::Not, _) => false,
                (Form::If, _) => at == 0,
                // A shape is written both in a guard and in a value.
                (_, Formula::Apply(Form::Spatial(_), _)) => true,
                (_, Formula::Apply(inner, _)) => !matches!(inner, Form::Function(_) | Form::If),
                _ => false,
            };
            arg.doublings() + usize::from(is_doubled)
        };
        args.iter().enumerate().map(within).max().unwrap_or(0)
    }

    pub(crate) fn names(&self) -> Names {
        match self {
            Formula::Variable(name) | Formula::Bound(name) => Names::from([*name]),
            Formula::Constant(_) | Formula::Fresh(_) => Names::new(),
            Formula::Apply(_, args) => args.iter().flat_map(Formula::names).collect(),
        }
    }
}

impl Translator<'_> {
    /// Translates an expression over `input`, which gains the variables that the formula needs.
    pub(super) fn formula(
        &mut self,
        expression: &Expression,
        input: &mut Pattern,
    ) -> Result<Formula> {
        use Expression as E;
        let compare = |comparison| Form::Function(Function::Compare(comparison));
        let arithmetic = |operation| Form::Function(Function::Arithmetic(operation));
        let (form, args): (Form, Vec<&Expression>) = match expression {
            E::NamedNode(iri) => return Ok(Formula::Constant(iri.clone().into())),
            E::Literal(literal) => return Ok(Formula::Constant(literal.clone().into())),
            E::Variable(variable) => return Ok(Formula::Variable(self.variable(variable))),
            E::Bound(variable) => return Ok(Formula::Bound(self.variable(variable))),
            E::Exists(pattern) => return self.exists(input, pattern).map(Formula::Variable),
            E::FunctionCall(function, args) => return self.call(function, args, input),
            E::In(tested, list) => {
                let tested = self.formula(tested, input)?;
                let equals =
                    |item| Formula::Apply(compare(Comparison::Equal), vec![tested.clone(), item]);
                return Ok(Formula::Apply(
                    Form::Or,
                    self.formulas(list, input)?.into_iter().map(equals).collect(),
                ));
            }
            E::Or(a, b) => return Ok(Formula::connect(Form::Or, self.formulas([&**a, b], input)?)),
            E::And(a, b) => {
                return Ok(Formula::connect(Form::And, self.formulas([&**a, b], input)?));
            }
            E::Equal(a, b) => (compare(Comparison::Equal), vec![a, b]),
            E::SameTerm(a, b) => (Form::SameTerm, vec![a, b]),
            E::Greater(a, b) => (compare(Comparison::Greater), vec![a, b]),
            E::GreaterOrEqual(a, b) => (compare(Comparison::GreaterOrEqual), vec![a, b]),
            E::Less(a, b) => (compare(Comparison::Less), vec![a, b]),
            E::LessOrEqual(a, b) => (compare(Comparison::LessOrEqual), vec![a, b]),
            E::Add(a, b) => (arithmetic(Arithmetic::Add), vec![a, b]),
            E::Subtract(a, b) => (arithmetic(Arithmetic::Subtract), vec![a, b]),
            E::Multiply(a, b) => (arithmetic(Arithmetic::Multiply), vec![a, b]),
            E::Divide(a, b) => (arithmetic(Arithmetic::Divide), vec![a, b]),
            E::UnaryPlus(a) => (Form::Function(Function::Plus), vec![a]),
            E::UnaryMinus(a) => (Form::Function(Function::Minus), vec![a]),
            E::Not(a) => (Form::Not, vec![a]),
            E::If(a, b, c) => (Form::If, vec![a, b, c]),
            E::Coalesce(all) => (Form::Coalesce, all.iter().collect()),
        };
        Ok(Formula::Apply(form, self.formulas(args, input)?))
    }

    fn formulas<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e Expression>,
        input: &mut Pattern,
    ) -> Result<Vec<Formula>> {
        let argument = |each| {
            let formula = self.formula(each, input)?;
            if formula.doublings() <= MOST_DOUBLINGS {
                return Ok(formula);
            }
            let name = self.fresh();
            *input = input.take().extend(name, formula);
            Ok(Formula::Variable(name))
        };
        all.into_iter().map(argument).collect()
    }

    fn fresh_value(&mut self, source: Local, input: &mut Pattern) -> Name {
        let name = self.fresh();
        *input = input.take().extend(name, Formula::Fresh(source));
        name
    }

    /// A variable that identifies the solution, shared by the expressions of one SELECT clause.
    fn solution_id(&mut self, input: &mut Pattern) -> Name {
        let mut below = &*input;
        while let Pattern::Extend(inner, name, _) = below {
            if self.solution_id == Some(*name) {
                return *name;
            }
            below = inner;
        }
        let name = self.fresh_value(Local::Uuid, input);
        *self.solution_id.insert(name)
    }

    pub(super) fn call(
        &mut self,
        function: &Sparql,
        args: &[Expression],
        input: &mut Pattern,
    ) -> Result<Formula> {
        let text = |text: &str| Formula::Constant(Literal::new_simple_literal(text).into());
        if let Sparql::Custom(iri) = function
            && let Some(formula) = self.xpath_call(iri, args, input)?
        {
            return Ok(formula);
        }
        let mut args = self.formulas(args, input)?;
        let function = match function {
            Sparql::Now => {
                return Ok(Formula::Constant(
                    Literal::new_typed_literal(self.now.to_string(), xsd::DATE_TIME).into(),
                ));
            }
            Sparql::Custom(iri) if iri == QUERY_ID && args.is_empty() => {
                return Ok(text(&self.id.get_or_insert_with(uuid::Uuid::new_v4).to_string()));
            }
            Sparql::Rand => return Ok(Formula::Variable(self.fresh_value(Local::Random, input))),
            Sparql::StrUuid => return Ok(Formula::Variable(self.fresh_value(Local::Uuid, input))),
            Sparql::Uuid => {
                let id = Formula::Variable(self.fresh_value(Local::Uuid, input));
                args.push(Formula::call(Function::Concat, vec![text("urn:uuid:"), id]));
                Function::Iri(None)
            }
            Sparql::BNode => {
                let id = if args.is_empty() {
                    self.fresh_value(Local::Uuid, input)
                } else {
                    self.solution_id(input)
                };
                args = vec![Formula::Variable(id), args.pop().unwrap_or_else(|| text(""))];
                Function::BlankNode
            }
            Sparql::Custom(iri) if let Some(name) = iri.as_str().strip_prefix(GEOF) => {
                return geosparql::call(name, args);
            }
            Sparql::Custom(iri) if cast::is_target(iri.as_ref()) => Function::Cast(iri.clone()),
            Sparql::Custom(iri) => Function::Calendar(
                Calendar::named(iri.as_str())
                    .ok_or_else(|| unsupported(&format!("the function {iri}")))?,
            ),
            Sparql::Iri => Function::Iri(self.base.clone()),
            Sparql::Str => Function::Str,
            Sparql::Lang => Function::Lang,
            Sparql::LangMatches => Function::LangMatches,
            Sparql::Datatype => Function::Datatype,
            Sparql::Abs => Function::Abs,
            Sparql::Ceil => Function::Ceil,
            Sparql::Floor => Function::Floor,
            Sparql::Round => Function::Round,
            Sparql::Concat => Function::Concat,
            Sparql::SubStr => Function::SubStr,
            Sparql::StrLen => Function::StrLen,
            Sparql::Replace => Function::Replace(self.limits.regex),
            Sparql::UCase => Function::UCase,
            Sparql::LCase => Function::LCase,
            Sparql::EncodeForUri => Function::EncodeForUri,
            Sparql::Contains => Function::Contains,
            Sparql::StrStarts => Function::StrStarts,
            Sparql::StrEnds => Function::StrEnds,
            Sparql::StrBefore => Function::StrBefore,
            Sparql::StrAfter => Function::StrAfter,
            Sparql::Year => Function::Field(Field::Year),
            Sparql::Month => Function::Field(Field::Month),
            Sparql::Day => Function::Field(Field::Day),
            Sparql::Hours => Function::Field(Field::Hour),
            Sparql::Minutes => Function::Field(Field::Minute),
            Sparql::Seconds => Function::Seconds,
            Sparql::Timezone => Function::Timezone,
            Sparql::Tz => Function::Tz,
            Sparql::Adjust => Function::Adjust,
            Sparql::Md5 => Function::Md5,
            Sparql::Sha1 => Function::Sha1,
            Sparql::Sha256 => Function::Sha256,
            Sparql::Sha384 => Function::Sha384,
            Sparql::Sha512 => Function::Sha512,
            Sparql::StrLang => Function::StrLang,
            Sparql::StrDt => Function::StrDt,
            Sparql::IsIri => Function::IsIri,
            Sparql::IsBlank => Function::IsBlank,
            Sparql::IsLiteral => Function::IsLiteral,
            Sparql::IsNumeric => Function::IsNumeric,
            Sparql::Regex => Function::Regex(self.limits.regex),
        };
        Ok(Formula::call(function, args))
    }
}
