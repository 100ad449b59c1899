//! Resolves the placeholders of term maps against the columns of a logical table.

use std::ops::Range;

use oxilangtag::LanguageTag;
use oxrdf::vocab::{rdfs, xsd};
use oxrdf::{Literal, NamedNode};

use super::branch::{Branch, is_null, natural_datatype};
use super::names::NameResolver;
use crate::definition::{Operand, Piece, TermKind, TermMap};
use crate::diagnostic::{Diagnostic, Diagnostics, Span, listing};
use crate::mapping::{ColumnRef, Form, Kind, LogicalTable, Part, TermSpec};

/// The outputs of a branch that come from one logical table.
pub(super) struct Scope<'a> {
    pub names: &'a NameResolver<'a>,
    pub table: &'a LogicalTable,
    pub branch: &'a Branch,
    pub outputs: Range<usize>,
}

impl Scope<'_> {
    pub fn column(&self, column: &ColumnRef) -> Result<Operand, Diagnostic> {
        let outputs = &self.branch.outputs[self.outputs.clone()];
        let name = self.names.identifier(&column.name);
        let named = |name: &str| -> Vec<_> {
            outputs.iter().filter(|output| self.names.same_column(&output.name, name)).collect()
        };
        let mut found = named(&self.names.fold(&name));
        // Mappings refer to a query's `AS "Name"` as `Name`; the W3C tests do too.
        if found.is_empty() && self.table.form != Form::Name {
            found = named(&name.value);
        }
        if let [output] = found[..] {
            return Ok(output.operand.clone());
        }
        let owner = match self.table.form {
            Form::Name => format!("table `{}`", self.table.text),
            _ => "the source query".to_owned(),
        };
        let known: Vec<&str> = outputs.iter().map(|output| &*output.name).collect();
        let error = if found.is_empty() {
            let error = Diagnostic::error(format!("{owner} has no column `{}`", name.value));
            let unqualified = name.value.rsplit('.').next().unwrap_or_default();
            self.names.suggest_column(error, unqualified, &known)
        } else {
            Diagnostic::error(format!("{owner} has several columns named `{}`", name.value))
                .hint("give them different names with AS")
        };
        Err(error.at(column.span.clone()).note(format!("its columns are {}", listing(known))))
    }

    /// Resolves a term map. It returns `None` if the term is always NULL, or after an error.
    pub fn term(
        &self,
        spec: &TermSpec,
        base: &str,
        span: &Span,
        errors: &mut Diagnostics,
    ) -> Option<TermMap> {
        let (kind, parts) = match spec {
            TermSpec::Constant(term) => return Some(TermMap::Constant(term.clone())),
            TermSpec::Built(kind, parts) => (kind, parts),
        };
        let mut operand = |column| errors.keep(self.column(column)).filter(|it| !is_null(it));
        let pieces = parts.iter().map(|part| match part {
            Part::Text(text) => Some(Piece::Text(text.clone())),
            Part::Raw(column) => operand(column).map(Piece::Raw),
            Part::Encoded(column) => operand(column).map(Piece::Encoded),
        });
        // The pieces are collected twice, so that every wrong placeholder is reported.
        let mut pieces: Vec<Piece> =
            pieces.collect::<Vec<_>>().into_iter().collect::<Option<_>>()?;
        let kind = match kind {
            Kind::Iri => TermKind::Iri,
            Kind::BlankNode => TermKind::BlankNode,
            Kind::Tagged(tag) => TermKind::Tagged(tag.clone()),
            // A constant of the query, as in `'en' AS lang`, is as good as one of the mapping.
            Kind::TaggedByColumn
                if let Piece::Raw(Operand::Constant(tag)) = &pieces[0]
                    && let Ok(tag) = LanguageTag::parse(tag.to_string().to_ascii_lowercase()) =>
            {
                pieces.remove(0);
                TermKind::Tagged(tag.into_inner())
            }
            Kind::TaggedByColumn => TermKind::TaggedByColumn,
            Kind::Typed(datatype) if *datatype != rdfs::LITERAL => {
                TermKind::Typed(datatype.clone())
            }
            Kind::Typed(_) | Kind::Natural => TermKind::Typed(match &pieces[..] {
                [Piece::Raw(operand)] => natural_datatype(operand).into(),
                _ => xsd::STRING.into(),
            }),
        };
        let text = match &pieces[..] {
            [] => "",
            [Piece::Text(text)] => text,
            _ => return Some(TermMap::Built { kind, pieces }),
        };
        Some(TermMap::Constant(match kind {
            TermKind::BlankNode | TermKind::TaggedByColumn => {
                return Some(TermMap::Built { kind, pieces });
            }
            TermKind::Typed(datatype) => Literal::new_typed_literal(text, datatype).into(),
            TermKind::Tagged(tag) => {
                Literal::new_language_tagged_literal_unchecked(text, tag).into()
            }
            TermKind::Iri | TermKind::CheckedIri => {
                let iri =
                    NamedNode::new([if text.contains(':') { "" } else { base }, text].concat());
                let invalid = |why| Diagnostic::error(format!("<{text}> is not an IRI: {why}"));
                errors.keep(iri.map_err(|why| invalid(why).at(span.clone())))?.into()
            }
        }))
    }
}
