//! Turns a resolved mapping into IQ and terms.

use std::fmt;
use std::sync::Arc;

use indexmap::IndexSet;
use ontolake_catalog::definition::{
    Condition, Definition, InvalidIri, Operand, Piece, TermKind, TermMap,
};
use ontolake_catalog::ontology::{Hidden, Role};
use ontolake_catalog::op::Op;
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;
use oxrdf::{NamedNode, NamedNodeRef};

use super::literal;
use crate::compiler::Options;
use crate::eval::Local;
use crate::iq::{Block, Expr, Input, Scan, Vars, vars_of};
use crate::iri;
use crate::shape::{self, Part, Spelling, Term};
use crate::term::Kind;

/// The quads that a mapping or the facts state, one for each row of `rows`.
#[derive(Clone, Debug)]
pub(crate) struct Assertion {
    /// The rows have no outputs, so the terms read the block's inputs. No placeholder is NULL.
    pub rows: Block,
    pub subject: Term,
    pub predicate: Term,
    pub object: Term,
    pub graph: Option<Term>,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Mapping(Arc<str>),
    Facts,
    Ontology,
    /// The ontology's triples about its classes and properties.
    Schema,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Origin::Mapping(name) => write!(f, "mapping {name}"),
            Origin::Facts => f.write_str("the facts"),
            Origin::Ontology | Origin::Schema => f.write_str("the ontology"),
        }
    }
}

pub(crate) fn constant_iri(term: &Term) -> Option<NamedNode> {
    let is_plain = term.kind == Some(Kind::Iri)
        && term.placeholders().next().is_none()
        && term.notes.suspects.is_empty();
    term.constant_text().filter(|_| is_plain).map(|text| NamedNode::new_unchecked(&*text))
}

pub(super) fn iri_term(iri: NamedNodeRef<'_>) -> Term {
    Term::constant(iri.into())
}

impl Assertion {
    /// Writes one of the assertion's IRI terms as a template, with its columns' names in braces.
    pub(crate) fn template(&self, term: &Term) -> String {
        let scans = self.rows.all_scans();
        let part = |part: &Part| match part {
            Part::Text(text) => text.to_string(),
            Part::Placeholder(expr, _) => {
                let vars = vars_of([expr]);
                let mut columns = scans.iter().flat_map(|scan| &scan.columns);
                let name = columns.find(|(var, _)| vars.contains(var)).and_then(|it| it.1.name());
                format!("{{{}}}", name.unwrap_or("…"))
            }
        };
        let constant = term.constant_text();
        constant.map_or_else(|| term.parts.iter().map(part).collect(), |text| text.to_string())
    }

    /// Translates a definition. With `split`, an ambiguous IRI template keeps separate placeholders.
    pub(super) fn new(definition: &Definition, options: &Options, split: bool) -> Assertion {
        let scan = |relation| Scan { relation: Arc::clone(relation), columns: Vec::new() };
        let mut builder = Builder {
            scans: definition.rows.relations.iter().map(scan).collect(),
            filters: Vec::new(),
            vars: Vars::default(),
            mapping: &definition.mapping,
            options,
            split,
        };
        for condition in &definition.rows.conditions {
            let condition = builder.condition(condition);
            builder.filters.extend_from_slice(condition.conjuncts());
        }
        let [subject, predicate, object] =
            [&definition.subject, &definition.predicate, &definition.object]
                .map(|map| builder.term(map));
        let graph = definition.graph.as_ref().map(|map| builder.term(map));
        let inputs = builder.scans.into_iter().map(Input::Scan).collect();
        Assertion {
            rows: Block { inputs, filters: builder.filters, ..Block::default() },
            subject,
            predicate,
            object,
            graph,
            origin: Origin::Mapping(definition.mapping.clone()),
        }
    }

    /// The subject, object and graph, whose constants may be data rather than vocabulary.
    pub(super) fn nodes_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        [&mut self.subject, &mut self.object].into_iter().chain(&mut self.graph)
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = &Term> {
        [&self.subject, &self.predicate, &self.object].into_iter().chain(&self.graph)
    }

    /// Keeps the quads for which `condition` is true, or returns `None` if it never is.
    pub(crate) fn only(&self, condition: &Expr) -> Option<Assertion> {
        let mut part = Some(self).filter(|_| *condition != Expr::FALSE)?.clone();
        part.rows.filters.extend_from_slice(condition.conjuncts());
        Some(part)
    }

    /// Drops the quads for which the data names a hidden property or class. `typing` has
    /// `rdf:type` and the roles below it.
    pub(super) fn without(self, hidden: &Hidden, typing: &IndexSet<Role>) -> Option<Assertion> {
        if hidden.0.is_empty() {
            return Some(self);
        }
        let is = |term: &Term, iri: &NamedNode| shape::same(term, &iri_term(iri.as_ref()));
        let is_hidden = |term: &Term| Expr::or(hidden.0.iter().map(|iri| is(term, iri)));
        let types = typing.iter().map(|role| {
            let class = if role.inverse { &self.subject } else { &self.object };
            Expr::and([is(&self.predicate, &role.property), is_hidden(class)])
        });
        self.only(&Expr::or(types.chain([is_hidden(&self.predicate)])).not_true())
    }

    /// Keeps the quads whose term at `position` is `iri`.
    pub(super) fn having(
        &self,
        position: impl Fn(&mut Assertion) -> &mut Term,
        iri: NamedNodeRef<'_>,
    ) -> Option<Assertion> {
        let mut part = self.clone();
        let own = std::mem::replace(position(&mut part), iri_term(iri));
        part.only(&shape::same(&own, &iri_term(iri)))
    }

    /// Swaps the subject and the object, or returns `None` if the object may be a literal.
    pub(super) fn inverted(mut self) -> Option<Assertion> {
        std::mem::swap(&mut self.subject, &mut self.object);
        matches!(self.subject.kind, Some(Kind::Iri | Kind::Blank)).then_some(self)
    }
}

struct Builder<'a> {
    scans: Vec<Scan>,
    filters: Vec<Expr>,
    vars: Vars,
    mapping: &'a Arc<str>,
    options: &'a Options,
    split: bool,
}

impl Builder<'_> {
    fn operand(&mut self, operand: &Operand) -> Expr {
        match operand {
            Operand::Constant(value) => Expr::Const(value.clone()),
            Operand::Column { relation, column } => {
                let scan = &mut self.scans[*relation];
                let known = scan.var_of(column);
                known
                    .unwrap_or_else(|| {
                        scan.columns.push_mut((self.vars.fresh(column.ty), column.clone())).0
                    })
                    .into()
            }
        }
    }

    fn condition(&mut self, condition: &Condition) -> Expr {
        let mut pair =
            |op: Op, a: &Operand, b: &Operand| Expr::op(op, [self.operand(a), self.operand(b)]);
        match condition {
            Condition::Same(a, b) => pair(Op::Same, a, b),
            Condition::Compare(comparison, a, b) => pair(Op::Compare(*comparison), a, b),
            Condition::SourceEqual(a, b) => pair(Op::SourceEqual, a, b),
            Condition::Alike(a, b) => self.operand(a).alike(self.operand(b)),
            Condition::And(all) => Expr::and(all.iter().map(|each| self.condition(each))),
            Condition::Or(any) => Expr::or(any.iter().map(|each| self.condition(each))),
            Condition::Not(inner) => self.condition(inner).negated(),
            Condition::NotNull(operand) => self.operand(operand).not_null(),
            Condition::Holds(operand) => self.operand(operand),
        }
    }

    fn term(&mut self, map: &TermMap) -> Term {
        let (kind, pieces) = match map {
            TermMap::Constant(constant) => {
                let term = Term::constant(constant.as_ref());
                return if constant.is_named_node() { self.validated(term) } else { term };
            }
            TermMap::Built { kind: TermKind::Typed(datatype), pieces }
                if let [Piece::Raw(operand)] = &pieces[..] =>
            {
                return self.literal(operand, datatype.as_ref());
            }
            TermMap::Built { kind, pieces } => (kind, pieces),
        };
        let parts = shape::tidy(
            pieces.iter().map(|piece| self.part(piece, *kind == TermKind::Iri)).collect::<Vec<_>>(),
        );
        let kind = match kind {
            TermKind::TaggedByColumn => return self.tagged_by_first(&parts),
            TermKind::Iri => return self.iri(parts),
            TermKind::CheckedIri => Kind::Iri,
            TermKind::BlankNode => Kind::Blank,
            TermKind::Typed(datatype) => Kind::Typed(datatype.clone()),
            TermKind::Tagged(tag) => Kind::Tagged(tag.as_str().into()),
        };
        Term::new(Some(kind), shape::make_injective(parts))
    }

    /// Builds a literal from the value of one column.
    fn literal(&mut self, operand: &Operand, datatype: NamedNodeRef<'_>) -> Term {
        let operand = literal::operand_for(operand, datatype);
        let (value, column) = (self.operand(&operand), literal::column_of(&operand));
        self.filters.extend_from_slice(value.clone().not_null().conjuncts());
        // The store of classic mode holds lexical forms, which must come back as they went in.
        if self.options.reasoning.classic && column.ty == Type::Text {
            return Term::of(Kind::typed(datatype), value);
        }
        let mut term = literal::literal(&column, value, datatype);
        if column.ty == Type::Int && [column.datatype, datatype] == [xsd::BOOLEAN; 2] {
            let place = format!("{} of mapping {}", literal::name_of(&column), self.mapping);
            term.notes.boolean_columns.push(place.into());
        }
        term
    }

    /// Builds a literal whose language tag is the first part. `terms.invalid_iri` applies to a
    /// malformed tag too, though no encoding can repair one.
    fn tagged_by_first(&mut self, parts: &[Part]) -> Term {
        let header = Expr::local(Local::LanguageHeader, [parts[0].spelled()]);
        let is_valid = Expr::local(Local::HasValidTag, [header.clone()]);
        let mut term = Term::dynamic(Expr::op(Op::Concat, [header, shape::spelled(&parts[1..])]));
        term.notes.literal = true;
        if self.options.invalid_iri == InvalidIri::Skip {
            self.filters.extend_from_slice(is_valid.conjuncts());
        } else if is_valid != Expr::TRUE {
            term.notes.tag_suspects.push(self.mapping.clone());
        }
        term
    }

    fn part(&mut self, piece: &Piece, in_iri: bool) -> Part {
        let (value, encoded) = match piece {
            Piece::Text(text) => return Part::Text(text.as_str().into()),
            Piece::Raw(operand) => (self.operand(operand), false),
            Piece::Encoded(operand) => (self.operand(operand), true),
        };
        self.filters.extend_from_slice(value.clone().not_null().conjuncts());
        // If encoding changes nothing, one spelling is chosen, so that equal templates are equal.
        let encoded = if shape::needs_encoding(value.ty()) { encoded } else { in_iri };
        let part =
            Part::Placeholder(value, if encoded { Spelling::Encoded } else { Spelling::Raw });
        match part.spelled().as_const().and_then(|value| value.as_str()) {
            Some(text) if in_iri => Part::Text(text.into()),
            _ => part,
        }
    }

    fn iri(&mut self, parts: Vec<Part>) -> Term {
        let declared =
            self.options.injective.iter().any(|template| is_written_as(&parts, template));
        let base = &self.options.base_iri;
        let parts = match is_absolute(&parts) {
            Some(true) => parts,
            Some(false) => shape::tidy([Part::Text(base.as_str().into())].into_iter().chain(parts)),
            None => {
                let text = shape::spelled(&parts);
                let resolved = Expr::op(Op::Concat, [Expr::text(base), text.clone()]);
                vec![Part::raw(Expr::case(
                    [(Expr::op(Op::HasScheme, [text.clone()]), text)],
                    resolved,
                ))]
            }
        };
        let mut term = Term::new(Some(Kind::Iri), parts);
        term.notes.ambiguous = !declared && !shape::ambiguities(&term).is_empty();
        if !(declared || self.split && term.notes.ambiguous) {
            term.parts = shape::make_injective(term.parts);
        }
        self.validated(term)
    }

    /// Applies `terms.invalid_iri`, unless every value gives a valid IRI.
    fn validated(&mut self, mut term: Term) -> Term {
        if is_always_valid(&term.parts) {
            return term;
        }
        match self.options.invalid_iri {
            InvalidIri::Encode => {
                return Term::of(Kind::Iri, Expr::local(Local::RepairIri, [term.lexical()]));
            }
            InvalidIri::Skip => self.filters.push(Expr::local(Local::IsValidIri, [term.lexical()])),
            _ => term.notes.suspects.push(self.mapping.clone()),
        }
        term
    }
}

/// Whether the parts have the text of `template`, whatever its placeholders are called.
fn is_written_as(parts: &[Part], template: &str) -> bool {
    let own: String =
        parts.iter().map(|part| if let Part::Text(text) = part { &**text } else { "{}" }).collect();
    let texts: Vec<&str> = template.split(['{', '}']).step_by(2).collect();
    own == texts.join("{}")
}

/// Whether the IRI has a scheme (R2RML §11.2), or `None` if that depends on the row.
fn is_absolute(parts: &[Part]) -> Option<bool> {
    for (index, part) in parts.iter().enumerate() {
        match part {
            Part::Placeholder(_, Spelling::Encoded) => {}
            Part::Placeholder(..) => return None,
            Part::Text(text) => match text.chars().find(|c| !iri::is_scheme_char(*c)) {
                Some(':') => return (index == 0).then(|| iri::has_scheme(text)),
                Some(_) => return Some(false),
                None => {}
            },
        }
    }
    Some(false)
}

/// Whether every value gives a valid IRI. The samples detect a placeholder in a port or an escape.
fn is_always_valid(parts: &[Part]) -> bool {
    ["", "z", "%20"].iter().all(|sample| {
        let texts = parts.iter().map(|part| match part {
            Part::Text(text) => Some(&**text),
            Part::Placeholder(_, spelling) => (*spelling == Spelling::Encoded).then_some(*sample),
        });
        texts.collect::<Option<String>>().is_some_and(|iri| iri::is_valid(&iri))
    })
}
