//! Finds where a part of the algebra stands in the query's text, and spells names as it does.
//!
//! The algebra has no positions. So a term is looked for in the right kind of clause, and where it
//! stands there several times, beside the terms that it was used with.

use std::sync::Arc;

use ontolake_catalog::diagnostic::{SourceFile, Span};
use ontolake_catalog::rdf::{Prefixes, STANDARD_PREFIXES, abbreviate};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, LiteralRef, NamedNode};
use spargebra::algebra::Expression;
use spargebra::term::{NamedNodePattern, TermPattern};

use crate::parse::{self, Token, lex};
use crate::term::KindRef;

/// A part of the algebra that is one token in the text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Leaf<'a> {
    Variable(&'a str),
    Iri(&'a NamedNode),
    Literal(&'a Literal),
    /// A keyword, in any letter case.
    Word(&'a str),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Clause {
    /// Triple patterns, templates and VALUES.
    Triples,
    Filter,
    /// BIND, SELECT and GROUP BY, which the algebra does not tell apart.
    Value,
    Having,
    Order,
}

impl<'a> Leaf<'a> {
    pub fn of_term(term: &'a TermPattern) -> Option<Leaf<'a>> {
        match term {
            TermPattern::Variable(variable) => Some(Leaf::Variable(variable.as_str())),
            TermPattern::NamedNode(iri) => Some(Leaf::Iri(iri)),
            TermPattern::Literal(literal) => Some(Leaf::Literal(literal)),
            TermPattern::BlankNode(_) => None,
        }
    }

    pub fn of_name(name: &'a NamedNodePattern) -> Leaf<'a> {
        match name {
            NamedNodePattern::Variable(variable) => Leaf::Variable(variable.as_str()),
            NamedNodePattern::NamedNode(iri) => Leaf::Iri(iri),
        }
    }

    /// Gives the expression's first variable or constant.
    pub fn of_expression(expression: &'a Expression) -> Option<Leaf<'a>> {
        match expression {
            Expression::Variable(variable) | Expression::Bound(variable) => {
                Some(Leaf::Variable(variable.as_str()))
            }
            Expression::NamedNode(iri) => Some(Leaf::Iri(iri)),
            Expression::Literal(literal) => Some(Leaf::Literal(literal)),
            _ => crate::syntax::operands(expression).find_map(Leaf::of_expression),
        }
    }
}

pub(super) struct Text<'a> {
    file: &'a Arc<SourceFile>,
    /// The tokens after the prologue, each with its clause.
    tokens: Vec<(Token<'a>, Clause)>,
    prefixes: Prefixes,
}

impl<'a> Text<'a> {
    pub fn new(file: &'a Arc<SourceFile>, known: &[(String, String)]) -> Text<'a> {
        let standard = STANDARD_PREFIXES.map(|(name, iri)| (name.to_owned(), iri.to_owned()));
        let known =
            known.iter().map(|(name, iri)| (name.trim_end_matches(':').into(), iri.clone()));
        let mut prefixes: Prefixes = standard.into_iter().chain(known).collect();
        let mut all = lex(&file.text).filter(|token| token.kind != parse::Kind::Comment);
        let (mut tokens, mut outer, mut clause) = (Vec::new(), Vec::new(), Clause::Triples);
        // FILTER and BIND end with the first bracket that closes at the depth where they stand.
        let mut ends_at = Vec::new();
        while let Some(token) = all.next() {
            match token.text.to_ascii_uppercase().as_str() {
                "PREFIX" => {
                    if let (Some(name), Some(iri)) = (all.next(), all.next()) {
                        let iri = iri.text.trim_matches(['<', '>']);
                        prefixes.insert(name.text.trim_end_matches(':').into(), iri.into());
                    }
                    continue;
                }
                word @ ("FILTER" | "BIND") => {
                    clause = if word == "BIND" { Clause::Value } else { Clause::Filter };
                    ends_at.push(outer.len());
                }
                "SELECT" | "DESCRIBE" | "GROUP" => clause = Clause::Value,
                "HAVING" => clause = Clause::Having,
                "ORDER" => clause = Clause::Order,
                "VALUES" => clause = Clause::Triples,
                "(" => outer.push(clause),
                "{" => outer.push(std::mem::replace(&mut clause, Clause::Triples)),
                ")" | "}" => {
                    clause = outer.pop().unwrap_or(clause);
                    if ends_at.pop_if(|depth| *depth == outer.len()).is_some() {
                        clause = Clause::Triples;
                    }
                }
                _ => {}
            }
            tokens.push((token, clause));
        }
        Text { file, tokens, prefixes }
    }

    fn is(&self, token: &Token<'_>, leaf: Leaf<'_>) -> bool {
        match (token.kind, leaf) {
            (parse::Kind::Variable, Leaf::Variable(name)) => token.text[1..] == *name,
            (parse::Kind::Iri, Leaf::Iri(iri)) => {
                iri.as_str().ends_with(token.text.trim_matches(['<', '>']))
            }
            (parse::Kind::Name, Leaf::Iri(iri)) => token.text.split_once(':').is_some_and(|it| {
                let local = self.prefixes.get(it.0).and_then(|it| iri.as_str().strip_prefix(it));
                local.is_some_and(|local| local.chars().eq(it.1.chars().filter(|c| *c != '\\')))
            }),
            (_, Leaf::Literal(literal)) => token.text.trim_matches(['"', '\'']) == literal.value(),
            (_, Leaf::Word(word)) => token.is(word),
            _ => false,
        }
    }

    fn positions(&self, leaf: Leaf<'_>) -> impl Iterator<Item = usize> {
        (0..self.tokens.len()).filter(move |at| self.is(&self.tokens[*at].0, leaf))
    }

    /// Finds the first of `leaves` that the text has, preferring a place in this kind of clause
    /// and near the other leaves. If it has none, this gives the query's first word.
    pub fn place<'l>(&self, clause: Clause, leaves: impl IntoIterator<Item = Leaf<'l>>) -> Span {
        let all: Vec<Vec<usize>> =
            leaves.into_iter().map(|it| self.positions(it).collect()).collect();
        let mut found = all.iter().filter(|positions| !positions.is_empty());
        let distance = |at: usize, positions: &Vec<usize>| {
            let next = positions.partition_point(|other| *other < at);
            let around = positions[next.saturating_sub(1)..].iter().take(2);
            around.map(|other| other.abs_diff(at)).min().unwrap_or(0)
        };
        let best = found.next().into_iter().flatten().min_by_key(|&&at| {
            let distance: usize = found.clone().map(|it| distance(at, it)).sum();
            // Of two places that are as near, the later is where a conflict shows.
            (self.tokens[at].1 != clause, distance, if distance > 0 { usize::MAX - at } else { at })
        });
        let token = self.tokens.get(best.copied().unwrap_or(0));
        self.file.span(token.map_or(0..0, |(token, _)| token.range.clone()))
    }

    /// Whether the text has `AS ?name`.
    pub fn is_alias(&self, name: &str) -> bool {
        self.positions(Leaf::Variable(name)).any(|at| at > 0 && self.tokens[at - 1].0.is("AS"))
    }

    pub fn has(&self, leaf: Leaf<'_>) -> bool {
        self.positions(leaf).next().is_some()
    }

    pub fn has_in(&self, clause: Clause, leaf: Leaf<'_>) -> bool {
        self.positions(leaf).any(|at| self.tokens[at].1 == clause)
    }

    /// Writes an IRI or a template with a prefix that the query knows.
    pub fn iri(&self, iri: &str) -> String {
        abbreviate(iri, &self.prefixes)
    }

    /// Writes a literal as a query would.
    pub fn literal(&self, literal: LiteralRef<'_>) -> String {
        let quoted = LiteralRef::new_simple_literal(literal.value());
        match literal.datatype() {
            xsd::INTEGER | xsd::BOOLEAN => literal.value().to_owned(),
            xsd::DECIMAL if literal.value().contains('.') => literal.value().to_owned(),
            _ if literal.datatype() == xsd::STRING || literal.language().is_some() => {
                literal.to_string()
            }
            datatype => format!("{quoted}^^{}", self.iri(datatype.as_str())),
        }
    }

    /// Names some kinds of term, as in "an xsd:date or an IRI".
    pub fn kinds<'k>(&self, kinds: impl IntoIterator<Item = KindRef<'k>>) -> String {
        let name = |kind| match kind {
            KindRef::Iri => "an IRI".to_owned(),
            KindRef::Blank => "a blank node".to_owned(),
            KindRef::Tagged(tag) => format!("a text in language @{tag}"),
            KindRef::Typed(datatype) => format!("an {}", self.iri(datatype.as_str())),
        };
        Vec::from_iter(kinds.into_iter().take(4).map(name)).join(" or ")
    }
}
