//! Represents an RDF term by its shape: constant texts around typed columns, called placeholders.
//!
//! Invariant: a [`Term`] is injective. Two rows give the same RDF term exactly when its placeholders
//! have the same values, so terms of one shape are joined and grouped column by column.

mod ambiguity;
mod index;
mod overlap;
mod segment;
mod templates;
#[cfg(test)]
mod tests;
mod unify;
mod value_type;

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, USUAL_TIME_SCALE, Value};
use oxrdf::vocab::xsd;
use oxrdf::{NamedNodeRef, TermRef};
use serde::{Deserialize, Serialize};

pub(crate) use self::ambiguity::ambiguities;
pub(crate) use self::index::{TermIndex, classes, distinct};
pub(crate) use self::overlap::overlap;
pub(crate) use self::segment::{make_injective, needs_encoding};
pub(crate) use self::templates::Templates;
pub(crate) use self::unify::{same, unify};
pub use self::value_type::common_value_type;
use crate::eval::{self, Local};
use crate::iq::{Expr, Var};
use crate::term::{self, Kind, KindRef};

/// The text that follows a date in the `xsd:dateTime` at which it begins.
pub(crate) const MIDNIGHT: &str = "T00:00:00";

#[derive(Clone, Debug)]
pub struct Term {
    /// The term's kind, or `None` if it varies by row. The parts then spell an encoded term.
    pub kind: Option<Kind>,
    pub parts: Vec<Part>,
    pub notes: Notes,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Text(Arc<str>),
    Placeholder(Expr, Spelling),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Spelling {
    /// The value is spelled as its type spells it.
    Raw,
    /// The value is spelled as its type spells it, and then made IRI-safe.
    Encoded,
    /// The value is an `Int`, and 1 is spelled `true` and 0 `false`.
    Boolean,
}

/// What is known of a term's values beyond its shape.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// If the term is an IRI that may be invalid, the mappings that can give it.
    pub suspects: Vec<Arc<str>>,
    /// If the term's language tag may be malformed, the mappings that can give it.
    pub(crate) tag_suspects: Vec<Arc<str>>,
    /// The integer columns that give the term as a boolean because of their type's name, such as
    /// MySQL's TINYINT(1). An answer fails if it would show a value other than 0 or 1.
    pub(crate) boolean_columns: Vec<Arc<str>>,
    /// The type that holds every value, where the term's shape does not show it.
    pub(crate) value_type: Option<Type>,
    /// The most fractional digits of a literal over a `Decimal`.
    pub scale: Option<u32>,
    /// Whether every value is in the datatype's value space.
    pub(crate) well_typed: bool,
    /// Whether the placeholder is a source's column, which as a `Double` has no negative zero.
    pub(crate) stored: bool,
    /// Whether the term is always a literal, although its kind varies by row.
    pub(crate) literal: bool,
    /// Whether the term comes from an ambiguous template, which has [`ambiguities`].
    pub(crate) ambiguous: bool,
    /// Sets that together hold all of the term's lexical forms, if those are known.
    pub(crate) among: Option<Vec<Arc<BTreeSet<Arc<str>>>>>,
}

/// A term without its columns.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shape(Option<Kind>, Vec<Part>);

impl Notes {
    /// Weakens the notes to what also holds for `other`.
    pub(crate) fn merge(&mut self, other: &Notes) {
        add_missing(&mut self.suspects, &other.suspects);
        add_missing(&mut self.tag_suspects, &other.tag_suspects);
        add_missing(&mut self.boolean_columns, &other.boolean_columns);
        self.value_type = value_type::common(self.value_type, other.value_type);
        self.scale = self.scale.zip(other.scale).map(|(a, b)| a.max(b));
        self.well_typed &= other.well_typed;
        self.stored &= other.stored;
        self.literal &= other.literal;
        self.ambiguous |= other.ambiguous;
        self.among = self.among.take().zip(other.among.as_ref()).map(|(mut sets, more)| {
            let new: Vec<_> = more
                .iter()
                .filter(|set| !sets.iter().any(|own| Arc::ptr_eq(own, set)))
                .cloned()
                .collect();
            sets.extend(new);
            sets
        });
    }

    /// Lists the mappings in `suspects` for a message.
    pub fn suspect_names(&self) -> Option<String> {
        alternatives(&self.suspects)
    }

    /// Lists the columns in `boolean_columns` for a message.
    pub fn boolean_column_names(&self) -> Option<String> {
        alternatives(&self.boolean_columns)
    }
}

/// A message names up to this many mappings or columns. One more is kept to show that more exist.
const NAMED: usize = 8;

fn add_missing(names: &mut Vec<Arc<str>>, more: &[Arc<str>]) {
    for name in more {
        if names.len() <= NAMED && !names.contains(name) {
            names.push(name.clone());
        }
    }
}

fn alternatives(names: &[Arc<str>]) -> Option<String> {
    let more = if names.len() > NAMED { " or another" } else { "" };
    (!names.is_empty()).then(|| names[..names.len().min(NAMED)].join(" or ") + more)
}

impl Part {
    pub(crate) fn raw(expr: Expr) -> Part {
        Part::Placeholder(expr, Spelling::Raw)
    }

    /// The text that the part contributes.
    pub(crate) fn spelled(&self) -> Expr {
        let spell = |expr: &Expr| Expr::op(Op::Spell, [expr.clone()]);
        match self {
            Part::Text(text) => Expr::text(text),
            Part::Placeholder(expr, Spelling::Raw) => spell(expr),
            Part::Placeholder(expr, Spelling::Encoded) => Expr::local(Local::Encode, [spell(expr)]),
            Part::Placeholder(expr, Spelling::Boolean) => {
                let arm = |value: i64, word: &str| {
                    (expr.clone().same(Expr::int(value)), Expr::text(word))
                };
                Expr::case([arm(1, "true"), arm(0, "false")], spell(expr))
            }
        }
    }

    fn has_shape_of(&self, other: &Part) -> bool {
        match (self, other) {
            (Part::Text(a), Part::Text(b)) => a == b,
            (Part::Placeholder(a, s), Part::Placeholder(b, t)) => s == t && a.ty() == b.ty(),
            _ => false,
        }
    }
}

fn same_shape(a: &[Part], b: &[Part]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.has_shape_of(b))
}

pub(crate) fn spelled(parts: &[Part]) -> Expr {
    Expr::op(Op::Concat, parts.iter().map(Part::spelled))
}

/// Joins neighbouring texts and drops empty ones.
pub(crate) fn tidy(parts: impl IntoIterator<Item = Part>) -> Vec<Part> {
    let mut out: Vec<Part> = Vec::new();
    for part in parts {
        match (out.last_mut(), &part) {
            (_, Part::Text(text)) if text.is_empty() => {}
            (Some(Part::Text(before)), Part::Text(text)) => {
                *before = [&**before, text].concat().into()
            }
            _ => out.push(part),
        }
    }
    out
}

/// Returns the text that the parts spell, if they are all constant.
fn constant_text(parts: &[Part]) -> Option<Arc<str>> {
    match parts {
        [Part::Text(text)] => Some(text.clone()),
        _ if parts.iter().any(
            |part| matches!(part, Part::Placeholder(expr, _) if expr.as_const().is_none()),
        ) =>
        {
            None
        }
        _ => spelled(parts).as_const()?.as_str().map(Arc::from),
    }
}

impl Term {
    pub(crate) fn new(kind: Option<Kind>, parts: Vec<Part>) -> Term {
        Term { kind, parts, notes: Notes::default() }
    }

    /// Builds a term whose lexical form is the spelling of `value`.
    pub(crate) fn of(kind: Kind, value: Expr) -> Term {
        Term::new(Some(kind), vec![Part::raw(value)])
    }

    /// Builds a literal whose value is known to fit the datatype.
    pub(crate) fn computed(datatype: NamedNodeRef<'_>, value: Expr) -> Term {
        let mut term = Term::of(Kind::typed(datatype), value);
        term.notes.well_typed = true;
        term
    }

    pub(crate) fn dynamic(encoded: Expr) -> Term {
        Term::new(None, vec![Part::raw(encoded)])
    }

    /// Builds a constant: plain text for an IRI or blank node, and a typed value for a literal.
    pub(crate) fn constant(constant: TermRef<'_>) -> Term {
        Term::spelled_constant(term::split(constant))
    }

    pub(crate) fn spelled_constant((kind, lexical): (KindRef<'_>, &str)) -> Term {
        let Some(datatype) = kind.datatype() else {
            return Term::new(Some(kind.into_owned()), vec![Part::Text(lexical.into())]);
        };
        let types: &[Type] = match datatype {
            xsd::BOOLEAN => &[Type::Bool],
            xsd::DECIMAL => &[Type::Decimal],
            xsd::DOUBLE => &[Type::Double],
            xsd::DATE => &[Type::Date],
            xsd::DATE_TIME => &[Type::Timestamp, Type::Instant],
            _ if eval::number::integer_bounds(datatype).is_some() => &[Type::Int],
            _ => &[],
        };
        let well_typed = !matches!(
            eval::datum::Datum::new(kind, lexical).value,
            eval::datum::LiteralValue::Unknown
        );
        let value = types.iter().filter(|_| well_typed).find_map(|ty| eval::parse(*ty, lexical));
        let mut term =
            Term::of(kind.into_owned(), Expr::Const(value.unwrap_or_else(|| Value::text(lexical))));
        term.notes.well_typed = well_typed;
        if well_typed && matches!(types, [Type::Int | Type::Decimal]) {
            term.notes.scale =
                lexical.split_once('.').map_or(Some(0), |(_, digits)| digits.len().try_into().ok());
        }
        if well_typed && types.contains(&Type::Timestamp) {
            let fraction = lexical.split_once('.').map_or("", |(_, fraction)| fraction);
            let digits = fraction.bytes().take_while(u8::is_ascii_digit).count();
            term.notes.scale = digits.try_into().ok().max(Some(USUAL_TIME_SCALE));
        }
        term
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Expr> {
        self.parts.iter().filter_map(|part| match part {
            Part::Placeholder(expr, _) => Some(expr),
            Part::Text(_) => None,
        })
    }

    pub(crate) fn placeholders_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.parts.iter_mut().filter_map(|part| match part {
            Part::Placeholder(expr, _) => Some(expr),
            Part::Text(_) => None,
        })
    }

    /// Copies the term's shape over other columns.
    pub(crate) fn with_placeholders(&self, placeholders: impl IntoIterator<Item = Expr>) -> Term {
        let mut term = self.clone();
        term.placeholders_mut().zip(placeholders).for_each(|(old, new)| *old = new);
        term
    }

    pub(crate) fn rename(&mut self, f: &mut impl FnMut(Var) -> Var) {
        self.placeholders_mut().for_each(|placeholder| placeholder.rename(f));
    }

    pub(crate) fn shape(&self) -> Shape {
        let blank = |part: &Part| match part {
            Part::Placeholder(expr, spelling) => {
                Part::Placeholder(Expr::null(expr.ty()), *spelling)
            }
            text => text.clone(),
        };
        Shape(self.kind.clone(), self.parts.iter().map(blank).collect())
    }

    pub(crate) fn has_shape_of(&self, other: &Term) -> bool {
        self.kind == other.kind && same_shape(&self.parts, &other.parts)
    }

    /// The text that the parts spell, if it is the same in every row.
    pub(crate) fn constant_text(&self) -> Option<Arc<str>> {
        constant_text(&self.parts)
    }

    pub(crate) fn lexical(&self) -> Expr {
        match self.kind {
            Some(_) => spelled(&self.parts),
            None => Expr::local(Local::Lexical, [spelled(&self.parts)]),
        }
    }

    /// Builds the encoded term where `guard` is true, so that a malformed language tag fails the
    /// query. A term that cannot have such a tag gives `None`.
    pub(crate) fn with_checked_tag(&self, guard: &Expr) -> Option<Expr> {
        let mappings = alternatives(&self.notes.tag_suspects).filter(|_| self.kind.is_none())?;
        Some(Expr::local(Local::CheckTag(mappings.into()), [self.encoded().when(guard.clone())]))
    }

    pub(crate) fn encoded(&self) -> Expr {
        match (&self.kind, spelled(&self.parts)) {
            (None, encoded) => encoded,
            // The term is a function's result of known kind, which is already encoded.
            (Some(kind), Expr::Local(Local::Lexical, mut args)) if gives_kind(&args[0], kind) => {
                args.remove(0)
            }
            (Some(kind), lexical) => {
                Expr::op(Op::Concat, [Expr::text(&term::encode(kind.as_ref(), "")), lexical])
            }
        }
    }
}

fn gives_kind(encoded: &Expr, kind: &Kind) -> bool {
    matches!(encoded, Expr::Local(Local::Function(function), _) if function.result_kind(&[]).as_ref() == Some(kind))
}
