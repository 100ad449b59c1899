//! Translates the XPath names of SPARQL's functions, such as `fn:concat` (SPARQL 1.1 §17.4).

use std::ops::RangeInclusive;

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::op::Comparison;
use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, Function as Sparql};

use super::translate::{Result, Translator};
use super::{Form, Formula, Pattern};
use crate::eval::Function;

const NAMESPACE: &str = "http://www.w3.org/2005/xpath-functions#";

enum Meaning {
    BuiltIn(Sparql),
    Not,
    Boolean,
    Compare,
}

/// Looks up the function with this local name, and how many arguments it takes.
fn meaning(name: &str) -> Option<(Meaning, RangeInclusive<usize>)> {
    let (function, arity) = match name {
        "not" => return Some((Meaning::Not, 1..=1)),
        "boolean" => return Some((Meaning::Boolean, 1..=1)),
        "compare" => return Some((Meaning::Compare, 2..=2)),
        "concat" => (Sparql::Concat, 0..=usize::MAX),
        "string-length" => (Sparql::StrLen, 1..=1),
        "substring" => (Sparql::SubStr, 2..=3),
        "upper-case" => (Sparql::UCase, 1..=1),
        "lower-case" => (Sparql::LCase, 1..=1),
        "starts-with" => (Sparql::StrStarts, 2..=2),
        "ends-with" => (Sparql::StrEnds, 2..=2),
        "contains" => (Sparql::Contains, 2..=2),
        "substring-before" => (Sparql::StrBefore, 2..=2),
        "substring-after" => (Sparql::StrAfter, 2..=2),
        "encode-for-uri" => (Sparql::EncodeForUri, 1..=1),
        "matches" => (Sparql::Regex, 2..=3),
        "replace" => (Sparql::Replace, 3..=4),
        // XPath has the first name of each pair, and SPARQL's standard and Ontop the second.
        "abs" | "numeric-abs" => (Sparql::Abs, 1..=1),
        "round" | "numeric-round" => (Sparql::Round, 1..=1),
        "ceiling" | "numeric-ceil" => (Sparql::Ceil, 1..=1),
        "floor" | "numeric-floor" => (Sparql::Floor, 1..=1),
        "year-from-dateTime" | "year-from-date" => (Sparql::Year, 1..=1),
        "month-from-dateTime" | "month-from-date" => (Sparql::Month, 1..=1),
        "day-from-dateTime" | "day-from-date" => (Sparql::Day, 1..=1),
        "hours-from-dateTime" => (Sparql::Hours, 1..=1),
        "minutes-from-dateTime" => (Sparql::Minutes, 1..=1),
        "seconds-from-dateTime" => (Sparql::Seconds, 1..=1),
        "timezone-from-dateTime" => (Sparql::Timezone, 1..=1),
        _ => return None,
    };
    Some((Meaning::BuiltIn(function), arity))
}

impl Translator<'_> {
    /// Translates a call, or returns `None` if the IRI names none of these functions.
    pub(super) fn xpath_call(
        &mut self,
        iri: &NamedNode,
        args: &[Expression],
        input: &mut Pattern,
    ) -> Result<Option<Formula>> {
        let Some((meaning, arity)) = iri.as_str().strip_prefix(NAMESPACE).and_then(meaning) else {
            return Ok(None);
        };
        if !arity.contains(&args.len()) {
            let wanted = match arity.into_inner() {
                (1, 1) => "1 argument".to_owned(),
                (least, most) if least == most => format!("{least} arguments"),
                (least, most) => format!("{least} or {most} arguments"),
            };
            let message = format!("the function {iri} takes {wanted}, not {}", args.len());
            return Err(Diagnostic::error(message));
        }
        Ok(Some(match meaning {
            Meaning::BuiltIn(function) => self.call(&function, args, input)?,
            Meaning::Not => self.formula(&args[0], input)?.negated(),
            Meaning::Boolean => self.formula(&args[0], input)?.negated().negated(),
            Meaning::Compare => self.compare(args, input)?,
        }))
    }

    /// Translates `fn:compare`, which gives -1, 0 or 1 by the order of two strings.
    fn compare(&mut self, args: &[Expression], input: &mut Pattern) -> Result<Formula> {
        let mut strings = Vec::new();
        for arg in args.chunks(1) {
            // CONCAT of one value is that value if it is a string, and else an error.
            let (string, name) = (self.call(&Sparql::Concat, arg, input)?, self.fresh());
            *input = input.take().extend(name, string);
            strings.push(Formula::Variable(name));
        }
        let number = |value: i64| Formula::Constant(Literal::from(value).into());
        let choose = |comparison, value, otherwise| {
            let test = Formula::call(Function::Compare(comparison), strings.clone());
            Formula::Apply(Form::If, vec![test, number(value), otherwise])
        };
        Ok(choose(Comparison::Less, -1, choose(Comparison::Greater, 1, number(0))))
    }
}
