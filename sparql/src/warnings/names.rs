//! Warns of classes and properties without triples, and of terms that cannot stand at a position.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::{Diagnostic, listing, nearest};
use ontolake_catalog::ontology::{Concept, SuperConcept};
use ontolake_catalog::rdf::{OWL, RDFS, local_name};
use oxrdf::vocab::rdf;
use oxrdf::{Literal, NamedNode};

use super::Analysis;
use super::mismatch::converted;
use super::scope::{Node, Position, Role};
use super::text::{Clause, Leaf};
use crate::compiler::Compiler;
use crate::mapping::Signature;
use crate::pattern::spatial_relation;
use crate::reasoning::Predicate;
use crate::shape::{Part, Term, overlap};
use crate::term::{self, Kind, KindRef};
use crate::vocabulary::nearest_name;

/// A note lists this many of a position's templates or datatypes.
const SHOWN_SHAPES: usize = 3;

impl<'a> Analysis<'a> {
    /// Warns if nothing gives the class or property a triple, and else gives its signature. That is
    /// `None` too if rules or unnamed individuals add to what the mappings give.
    pub(super) fn signature(
        &mut self,
        name: &'a NamedNode,
        is_class: bool,
    ) -> Option<&'a Signature> {
        let (mappings, reasoning) = (&self.compiler.mappings, &self.compiler.reasoning);
        if !is_class && spatial_relation(name).is_some() {
            return None;
        }
        let has_rules = reasoning.program.predicates().next().is_some() && {
            let predicate = match is_class {
                true => Predicate::Concept(Concept::Class(name.clone())),
                false => Predicate::Property(name.clone()),
            };
            !reasoning.program.rules(&predicate).is_empty()
        };
        let Some(signature) = mappings.signature(name, is_class) else {
            // A mapping may take its class or its property from the data.
            let entries = match is_class {
                true => mappings.entries(Some(&rdf::TYPE.into()), Some(name)),
                false => mappings.entries(Some(name), None),
            };
            let implies = |(_, above): &(_, SuperConcept)| mentions(above, name);
            let is_implied = reasoning.witnesses.is_some()
                && self.compiler.inputs.ontology.class_inclusions.iter().any(implies);
            if entries.is_empty() && !has_rules && !is_implied {
                self.warn(true, |this| this.unmapped(name, is_class));
            }
            return None;
        };
        let has_triples = if self.in_named_graphs {
            signature.in_named_graphs
        } else {
            signature.in_default_graph
        };
        if has_rules || !has_triples && reasoning.witnesses.is_some() {
            return None;
        }
        if signature.subjects.terms.is_empty() {
            self.warn(true, |this| this.unmapped(name, is_class));
        } else if !has_triples {
            self.warn(true, |this| this.in_other_graphs(name));
        }
        has_triples.then_some(signature)
    }

    fn about(&self, name: &'a NamedNode, message: String) -> Diagnostic {
        Diagnostic::warning(message).at(self.text().place(Clause::Triples, [Leaf::Iri(name)]))
    }

    fn unmapped(&self, name: &'a NamedNode, is_class: bool) -> Diagnostic {
        let (vocabulary, shown) = (self.compiler.vocabulary(), self.text().iri(name.as_str()));
        let (what, own, others) = match is_class {
            true => ("class", &vocabulary.classes, &vocabulary.properties),
            false => ("property", &vocabulary.properties, &vocabulary.classes),
        };
        let warning = self.about(name, format!("nothing maps the {what} `{shown}`"));
        let is_schema = [RDFS, OWL].iter().any(|namespace| name.as_str().starts_with(namespace));
        if own.contains_key(name) {
            warning.note("the ontology has it, but no mapping or fact gives it a triple")
        } else if others.contains_key(name) && is_class {
            warning.hint(format!("it is a property: write `{shown} ?value`, without `a`"))
        } else if others.contains_key(name) {
            warning.hint(format!("it is a class: write `a {shown}`"))
        } else if let Some(near) = nearest_name(name, own.keys()) {
            warning.hint(format!("did you mean `{}`?", self.text().iri(near.as_str())))
        } else if is_schema && !self.compiler.options.reasoning.schema_triples {
            warning.note("the ontology's own triples need `reasoning.schema_triples`")
        } else {
            warning
        }
    }

    fn in_other_graphs(&self, name: &'a NamedNode) -> Diagnostic {
        let (place, hint) = match self.in_named_graphs {
            true => ("the default graph", "match it outside of GRAPH, in a query without FROM"),
            false => ("named graphs", "match it inside `GRAPH ?graph { … }`"),
        };
        let shown = self.text().iri(name.as_str());
        self.about(name, format!("`{shown}` has triples only in {place}")).hint(hint)
    }

    /// Warns if a constant cannot stand at the position.
    pub(super) fn constant_at(&mut self, constant: Leaf<'a>, position: Position<'a>) {
        match constant {
            Leaf::Iri(iri) => self.iri_at(iri, position, Clause::Triples),
            Leaf::Literal(literal) => self.literal_at(literal, position),
            Leaf::Variable(_) | Leaf::Word(_) => {}
        }
    }

    /// Warns if a constant is an IRI that no mapping or fact has, for any class or property.
    pub(super) fn subject(&mut self, constant: Leaf<'a>) {
        let Compiler { mappings, reasoning, .. } = self.compiler;
        let Leaf::Iri(iri) = constant else { return };
        let (term, ends) = (Term::constant(iri.into()), || {
            mappings.stated().flat_map(|it| [(it, &it.subject), (it, &it.object)])
        });
        let may_be_inferred = reasoning.program.predicates().next().is_some()
            || mappings.hierarchy.individuals().next().is_some();
        if may_be_inferred || ends().any(|(_, own)| overlap(own, &term)) {
            return;
        }
        self.warn(true, |this| {
            let templates =
                ends().filter(|(_, it)| it.kind == Some(Kind::Iri) && it.parts.len() > 1);
            let templates =
                templates.map(|(assertion, term)| (assertion.template(term), assertion));
            let near = templates.max_by_key(|(template, _)| shared_start(template, iri.as_str()));
            let notes = Vec::from_iter(near.map(|(template, assertion)| {
                let shown = this.text().iri(&template);
                format!("the nearest template is `{shown}` (from {})", assertion.origin)
            }));
            let message = format!("no mapping or fact gives `{}`", this.text().iri(iri.as_str()));
            Diagnostic { notes, ..this.about(iri, message) }
        });
    }

    /// Warns if no template at the position gives this IRI.
    pub(super) fn iri_at(&mut self, iri: &'a NamedNode, position: Position<'a>, clause: Clause) {
        if position.admits(Leaf::Iri(iri)) {
            return;
        }
        self.warn(true, |this| {
            let (text, terms) = (this.text(), &position.shapes.terms);
            let message = format!("`{}` is never {}", text.iri(iri.as_str()), this.role(position));
            let warning = Diagnostic::warning(message)
                .at(text.place(clause, [Leaf::Iri(iri), Leaf::Iri(position.name)]));
            let near = nearest(iri.as_str(), terms.iter().flat_map(listed_iris))
                .filter(|near| nearest(local_name(iri.as_str()), [local_name(near)]).is_some());
            let hint = near.map(|near| format!("did you mean `{}`?", text.iri(near)));
            Diagnostic { hint, ..warning }.note(this.shapes(position, iri.as_str()))
        });
    }

    /// Warns if no term at the position has this literal's datatype or language.
    fn literal_at(&mut self, literal: &'a Literal, position: Position<'a>) {
        self.check_literal(literal, Clause::Triples);
        let own = term::split(literal.into()).0;
        let Some(kinds) = position.kinds().filter(|kinds| !kinds.contains(&own)) else { return };
        self.warn(true, |this| {
            let text = this.text();
            let (shown, kind) = (text.literal(literal.as_ref()), text.kinds([own]));
            let message = format!("`{shown}` is {kind}, and so never {}", this.role(position));
            let fitting = kinds.iter().find_map(|kind| converted(literal, *kind));
            let hint = fitting.map(|it| format!("write `{}`", text.literal(it.as_ref())));
            Diagnostic { hint, ..Diagnostic::warning(message) }
                .at(text.place(Clause::Triples, [Leaf::Literal(literal), Leaf::Iri(position.name)]))
                .note(this.shapes(position, ""))
        });
    }

    pub(super) fn never_join(&mut self, node: Node<'a>, old: Position<'a>, new: Position<'a>) {
        self.warn(true, |this| {
            let (what, variable) = match node {
                Node::Variable(name) => (format!("`?{name}` cannot"), Some(Leaf::Variable(name))),
                Node::Blank(_) => ("nothing can".to_owned(), None),
            };
            let (first, second) = (this.role(old), this.role(new));
            let leaves = [Leaf::Iri(new.name)].into_iter().chain(variable);
            let are_nodes =
                |it: Position<'a>| it.kinds().is_some_and(|it| it.contains(&KindRef::Iri));
            let reverses = |a: Position<'a>, b: Position<'a>| {
                let signature = this.compiler.mappings.signature(a.name, false)?;
                let other =
                    if a.role == Role::Object { &signature.subjects } else { &signature.objects };
                (a.role != Role::Member && are_nodes(a) && are_nodes(b) && other.meet(b.shapes))
                    .then_some(a.name)
            };
            let hint = reverses(new, old).or_else(|| reverses(old, new)).map(|name| {
                format!("`{}` may be the wrong way round", this.text().iri(name.as_str()))
            });
            Diagnostic {
                hint,
                ..Diagnostic::warning(format!("{what} be both {first} and {second}"))
            }
            .at(this.text().place(Clause::Triples, leaves))
            .note(this.shapes(old, ""))
            .note(this.shapes(new, ""))
        });
    }

    fn role(&self, position: Position<'_>) -> String {
        let name = self.text().iri(position.name.as_str());
        match position.role {
            Role::Member => format!("a member of `{name}`"),
            Role::Subject => format!("a subject of `{name}`"),
            Role::Object => format!("a value of `{name}`"),
        }
    }

    /// Lists the templates and datatypes at a position with their mappings. Those that begin most
    /// like `near` come first.
    fn shapes(&self, position: Position<'_>, near: &str) -> String {
        let mappings = &self.compiler.mappings;
        let assertions = match position.role {
            Role::Member => mappings.below_concepts(&[Concept::Class(position.name.clone())]),
            _ => mappings.below_property(position.name),
        };
        let mut shapes: IndexMap<String, (usize, IndexSet<String>)> = IndexMap::new();
        for each in &assertions {
            let term = if position.role == Role::Object { &each.object } else { &each.subject };
            let (shape, template) = match &term.kind {
                Some(Kind::Iri) if term.notes.among.is_some() => ("a listed IRI".into(), "".into()),
                Some(Kind::Iri) => {
                    let template = each.template(term);
                    (format!("`{}`", self.text().iri(&template)), template)
                }
                Some(kind) => (self.text().kinds([kind.as_ref()]), String::new()),
                None => ("a literal".to_owned(), String::new()),
            };
            let shared = shared_start(&template, near);
            shapes
                .entry(shape)
                .or_insert((shared, IndexSet::new()))
                .1
                .insert(each.origin.to_string());
        }
        shapes.sort_by(|_, a, _, b| b.0.cmp(&a.0));
        let mut shown = Vec::from_iter(shapes.iter().take(SHOWN_SHAPES).map(|(shape, it)| {
            let more = if it.1.len() > 2 { " and others" } else { "" };
            format!("{shape} (from {}{more})", listing(it.1.iter().take(2)))
        }));
        shown.extend((shapes.len() > SHOWN_SHAPES).then(|| "another".to_owned()));
        format!("{} is {}", self.role(position), shown.join(" or "))
    }
}

/// Counts the bytes at the start of two texts that differ in letter case at most.
fn shared_start(a: &str, b: &str) -> usize {
    a.bytes().zip(b.bytes()).take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count()
}

/// Whether the class or property stands in the concept.
fn mentions(concept: &SuperConcept, name: &NamedNode) -> bool {
    match concept {
        SuperConcept::Class(own) | SuperConcept::Datatype(own) => own == name,
        SuperConcept::Some { role, filler } => {
            role.property == *name || filler.iter().any(|each| mentions(each, name))
        }
    }
}

/// Lists the IRIs that a term without a template can be.
fn listed_iris(term: &Term) -> impl Iterator<Item = &str> {
    let constant = if let [Part::Text(text)] = &term.parts[..] { Some(text) } else { None };
    let listed = term.notes.among.iter().flatten().flat_map(|set| set.iter());
    constant.into_iter().chain(listed).map(|text| &**text)
}
