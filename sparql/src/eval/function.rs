//! Evaluates SPARQL's functions on whole terms (SPARQL 1.1 §17.4).
//!
//! This is each function's definition. The forms that `lower` builds over raw
//! columns are specialisations of it.

use bigdecimal::{BigDecimal, RoundingMode};
use ontolake_catalog::op::{Comparison, DIVISION_SCALE, Field};
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{NamedNode, NamedNodeRef};
use oxsdatatypes::DayTimeDuration;
use serde::{Deserialize, Serialize};
use sha2::Digest;

use super::datum::Datum;
use super::number::{Arithmetic, Number, Rank};
use super::{Calendar, LONGEST_TEXT, cast, range, regex, replace, temporal, too_long};
use crate::iri;
use crate::term::{Kind, KindRef, encode};

/// A function whose result is an error if any argument is an error.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    Compare(Comparison),
    Arithmetic(Arithmetic),
    Plus,
    Minus,
    Abs,
    Ceil,
    Floor,
    Round,
    Cast(#[serde(with = "ontolake_catalog::spelled")] NamedNode),
    Str,
    Lang,
    Datatype,
    /// `IRI`, with the query's base IRI.
    Iri(#[serde(with = "ontolake_catalog::spelled")] Option<oxiri::Iri<String>>),
    /// Gives the blank node for a label, within the solution that the first argument identifies.
    BlankNode,
    StrDt,
    StrLang,
    IsIri,
    IsBlank,
    IsLiteral,
    IsNumeric,
    /// Tests whether the value lies in this datatype.
    InRange(#[serde(with = "ontolake_catalog::spelled")] NamedNode),
    LangMatches,
    StrLen,
    SubStr,
    UCase,
    LCase,
    StrStarts,
    StrEnds,
    Contains,
    StrBefore,
    StrAfter,
    EncodeForUri,
    Concat,
    /// `Regex` and `Replace` carry the value of `limits.regex`.
    Regex(usize),
    Replace(usize),
    Field(Field),
    Seconds,
    Timezone,
    Tz,
    Adjust,
    Calendar(Calendar),
    /// Takes the square root of a variance, which is never negative.
    SquareRoot,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

impl Function {
    /// The kind of every result, where the kinds of the arguments settle it.
    pub(crate) fn result_kind(&self, args: &[Option<&Kind>]) -> Option<Kind> {
        use Function as F;
        let rank = |index: usize| Rank::of((*args.get(index)?)?.as_ref().datatype()?);
        Some(Kind::typed(match self {
            F::Compare(_) | F::IsIri | F::IsBlank | F::IsLiteral | F::IsNumeric => xsd::BOOLEAN,
            F::InRange(_) => xsd::BOOLEAN,
            F::LangMatches | F::StrStarts | F::StrEnds | F::Contains | F::Regex(_) => xsd::BOOLEAN,
            F::Arithmetic(operation) => operation.rank(rank(0)?, rank(1)?).datatype(),
            F::Plus | F::Minus | F::Abs | F::Ceil | F::Floor | F::Round => rank(0)?.datatype(),
            F::Cast(datatype) => datatype.as_ref(),
            F::Str | F::Lang | F::EncodeForUri | F::Tz => xsd::STRING,
            F::Md5 | F::Sha1 | F::Sha256 | F::Sha384 | F::Sha512 => xsd::STRING,
            F::StrLen | F::Field(_) => xsd::INTEGER,
            F::Calendar(function) => function.datatype(),
            F::SquareRoot => rank(0)?.datatype(),
            F::Seconds => xsd::DECIMAL,
            F::Timezone => xsd::DAY_TIME_DURATION,
            F::Datatype | F::Iri(_) => return Some(Kind::Iri),
            F::BlankNode => return Some(Kind::Blank),
            F::SubStr | F::UCase | F::LCase | F::Replace(_) => return (*args.first()?).cloned(),
            F::StrBefore | F::StrAfter if (*args.first()?)?.as_ref() == KindRef::STRING => {
                xsd::STRING
            }
            F::Concat if args.iter().flatten().any(|kind| kind.as_ref() == KindRef::STRING) => {
                xsd::STRING
            }
            F::StrBefore | F::StrAfter | F::Concat | F::StrDt | F::StrLang | F::Adjust => {
                return None;
            }
        }))
    }

    /// Computes the encoded result, or `None` for SPARQL's error.
    pub(crate) fn apply(&self, args: &[Datum<'_>]) -> regex::Outcome<String> {
        match (self, args) {
            (Function::Regex(limit), [a, pattern, flags @ ..]) => {
                let [Some(text), Some(pattern), Some(flags)] =
                    [a.string(), pattern.simple(), flags_of(flags)]
                else {
                    return Ok(None);
                };
                let found = regex::matches(text, pattern, flags, *limit)?;
                Ok(found.map(|found| typed(xsd::BOOLEAN, found)))
            }
            (Function::Replace(limit), [a, pattern, with, flags @ ..]) => {
                let [Some(text), Some(pattern), Some(with), Some(flags)] =
                    [a.string(), pattern.simple(), with.simple(), flags_of(flags)]
                else {
                    return Ok(None);
                };
                let replaced = replace::replace([text, pattern, with, flags], *limit)?;
                Ok(replaced.map(|text| encode(a.kind, &text)))
            }
            _ => match self.total(args) {
                Some(text) if text.len() > LONGEST_TEXT => Err(too_long()),
                result => Ok(result),
            },
        }
    }

    /// Computes the functions that have no limit of their own, and so cannot fail the query.
    fn total(&self, args: &[Datum<'_>]) -> Option<String> {
        use Function as F;
        let string = |text: &str| encode(KindRef::STRING, text);
        let boolean = |value: bool| typed(xsd::BOOLEAN, value);
        Some(match (self, args) {
            (F::Compare(comparison), [a, b]) => boolean(a.compare(*comparison, b)?),
            (F::Arithmetic(operation), [a, b]) => match (a.number(), b.number()) {
                (Some(a), Some(b)) => a.arithmetic(*operation, b)?.encode(),
                _ => temporal::arithmetic(*operation, a, b)?,
            },
            (F::Plus, [a]) => a.number()?.encode(),
            (F::Minus, [a]) => a.number()?.map(|v| -v, |v| -v).encode(),
            (F::Abs, [a]) => a.number()?.map(BigDecimal::abs, f64::abs).encode(),
            (F::Ceil, [a]) => a
                .number()?
                .map(|v| v.with_scale_round(0, RoundingMode::Ceiling), f64::ceil)
                .encode(),
            (F::Floor, [a]) => a.number()?.map(floor, f64::floor).encode(),
            (F::Round, [a]) => {
                a.number()?.map(|v| floor(&(v + BigDecimal::new(5.into(), 1))), round).encode()
            }
            (F::Cast(target), [a]) => typed(target.as_ref(), cast::cast(a, target.as_ref())?),
            (F::Str, [a]) if a.kind != KindRef::Blank => string(a.lexical),
            (F::Lang, [a]) => match a.kind {
                KindRef::Tagged(tag) => string(tag),
                kind => kind.datatype().map(|_| string(""))?,
            },
            (F::Datatype, [a]) => encode(KindRef::Iri, a.kind.datatype()?.as_str()),
            (F::Iri(_), [a]) if a.kind == KindRef::Iri => encode(KindRef::Iri, a.lexical),
            (F::Iri(base), [a]) => match (a.simple()?, base) {
                (absolute, _) if iri::is_valid(absolute) => encode(KindRef::Iri, absolute),
                (relative, base) => {
                    encode(KindRef::Iri, base.as_ref()?.resolve(relative).ok()?.as_str())
                }
            },
            (F::BlankNode, [solution, label]) => {
                encode(KindRef::Blank, &[solution.lexical, label.simple()?].concat())
            }
            (F::StrDt, [a, datatype]) if datatype.kind == KindRef::Iri => {
                let datatype = NamedNodeRef::new(datatype.lexical)
                    .ok()
                    .filter(|iri| *iri != rdf::LANG_STRING)?;
                typed(datatype, a.simple()?)
            }
            (F::StrLang, [a, tag]) => {
                let tag =
                    oxilangtag::LanguageTag::parse(tag.simple()?.to_ascii_lowercase()).ok()?;
                encode(KindRef::Tagged(&tag), a.simple()?)
            }
            (F::IsIri, [a]) => boolean(a.kind == KindRef::Iri),
            (F::IsBlank, [a]) => boolean(a.kind == KindRef::Blank),
            (F::IsLiteral, [a]) => boolean(a.kind.datatype().is_some()),
            (F::InRange(datatype), [a]) => boolean(range::contains(datatype.as_ref(), a)),
            (F::IsNumeric, [a]) => boolean(a.number().is_some()),
            (F::LangMatches, [tag, range]) => {
                boolean(language_matches(tag.simple()?, range.simple()?))
            }
            (F::StrLen, [a]) => typed(xsd::INTEGER, a.string()?.chars().count()),
            (F::SubStr, [a, start, length @ ..]) => {
                let position = |datum: &Datum<'_>| datum.number().map(Number::to_double).map(round);
                let length = length.first().map_or(Some(f64::INFINITY), position)?;
                encode(a.kind, &substring(a.string()?, position(start)?, length))
            }
            (F::UCase, [a]) => encode(a.kind, &a.string()?.to_uppercase()),
            (F::LCase, [a]) => encode(a.kind, &a.string()?.to_lowercase()),
            (F::StrStarts, [a, b]) if compatible(a.kind, b.kind) => {
                boolean(a.lexical.starts_with(b.lexical))
            }
            (F::StrEnds, [a, b]) if compatible(a.kind, b.kind) => {
                boolean(a.lexical.ends_with(b.lexical))
            }
            (F::Contains, [a, b]) if compatible(a.kind, b.kind) => {
                boolean(a.lexical.contains(b.lexical))
            }
            (F::StrBefore | F::StrAfter, [a, b]) if compatible(a.kind, b.kind) => {
                match a.lexical.split_once(b.lexical) {
                    Some((before, _)) if *self == F::StrBefore => encode(a.kind, before),
                    Some((_, after)) => encode(a.kind, after),
                    None => string(""),
                }
            }
            (F::EncodeForUri, [a]) => {
                let mut out = string("");
                iri::push_encoded(&mut out, a.string()?, |c| c.is_ascii() && iri::is_unreserved(c));
                out
            }
            (F::Concat, _) => {
                let text = args.iter().map(Datum::string).collect::<Option<String>>()?;
                encode(concat_kind(args.iter().map(|arg| arg.kind)), &text)
            }
            (F::Field(field), [a]) => typed(xsd::INTEGER, temporal::field(&a.value, *field)?),
            (F::Seconds, [a]) => typed(xsd::DECIMAL, temporal::seconds(&a.value)?),
            (F::Timezone, [a]) => {
                typed(xsd::DAY_TIME_DURATION, DayTimeDuration::from(temporal::zone(&a.value)??))
            }
            (F::Tz, [a]) => {
                string(&temporal::zone(&a.value)?.map(|zone| zone.to_string()).unwrap_or_default())
            }
            (F::Adjust, [a, zone]) => temporal::adjust(&a.value, &zone.value)?,
            (F::Calendar(function), _) => typed(function.datatype(), function.apply(args)?),
            (F::SquareRoot, [a]) => {
                let root = |v: &BigDecimal| v.sqrt().unwrap_or_default().with_scale(DIVISION_SCALE);
                a.number()?.map(root, f64::sqrt).encode()
            }
            (F::Md5, [a]) => string(&hex::encode(md5::Md5::digest(a.simple()?))),
            (F::Sha1, [a]) => string(&hex::encode(sha1::Sha1::digest(a.simple()?))),
            (F::Sha256, [a]) => string(&hex::encode(sha2::Sha256::digest(a.simple()?))),
            (F::Sha384, [a]) => string(&hex::encode(sha2::Sha384::digest(a.simple()?))),
            (F::Sha512, [a]) => string(&hex::encode(sha2::Sha512::digest(a.simple()?))),
            _ => return None,
        })
    }
}

fn typed(datatype: NamedNodeRef<'_>, value: impl ToString) -> String {
    encode(KindRef::Typed(datatype), &value.to_string())
}

fn flags_of<'a>(rest: &[Datum<'a>]) -> Option<&'a str> {
    rest.first().map_or(Some(""), Datum::simple)
}

pub(super) fn floor(value: &BigDecimal) -> BigDecimal {
    value.with_scale_round(0, RoundingMode::Floor)
}

/// Rounds as XPath does: a half goes up, also below zero.
pub(super) fn round(value: f64) -> f64 {
    let nearest = value.round();
    if value - nearest == 0.5 { (nearest + 1.0).copysign(value) } else { nearest }
}

/// The characters at positions from `start` and before `start + length`, counted from 1.
pub(super) fn substring(text: &str, start: f64, length: f64) -> String {
    let positions = start..start + length;
    text.chars()
        .zip(1_u32..)
        .filter(|(_, at)| positions.contains(&f64::from(*at)))
        .map(|(c, _)| c)
        .collect()
}

/// Whether `part` may be searched for in `text` (§17.4.3.1.2).
pub(crate) fn compatible(text: KindRef<'_>, part: KindRef<'_>) -> bool {
    text.is_string() && (part == text || part == KindRef::STRING)
}

/// CONCAT keeps a language tag that all its arguments have.
pub(crate) fn concat_kind<'a>(mut kinds: impl Iterator<Item = KindRef<'a>>) -> KindRef<'a> {
    kinds.next().filter(|first| kinds.all(|kind| kind == *first)).unwrap_or(KindRef::STRING)
}

/// Matches a language tag against a range by basic filtering (RFC 4647 §3.3.1).
fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.split_at_checked(range.len()).is_some_and(|(head, rest)| {
        head.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    })
}
