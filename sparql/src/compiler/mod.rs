//! The compiler's entry points.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use ontolake_catalog::definition::{Definition, InvalidIri};
use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use ontolake_catalog::ontology::Ontology;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Quad, Variable};
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

use crate::binding::Binding;
use crate::iq::{Block, Vars};
use crate::lower::Lowerer;
use crate::mapping::{Entry, Mappings};
use crate::pattern::arrange::arrange;
use crate::pattern::translate::Translator;
use crate::pattern::{Formula, Name, Pattern, Select, Slot};
use crate::vocabulary::Vocabulary;
use crate::{optimize, parse, syntax};

#[derive(Clone, Debug)]
pub struct Options {
    pub optimize: bool,
    /// Put before a relative IRI from a mapping.
    pub base_iri: String,
    pub invalid_iri: InvalidIri,
    /// IRI templates that the user declares to give different IRIs for different values.
    pub injective: Vec<String>,
    /// Names and IRIs that queries may use without declaring them.
    pub prefixes: Vec<(String, String)>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            optimize: true,
            base_iri: "http://example.com/base/".into(),
            invalid_iri: InvalidIri::default(),
            injective: Vec::new(),
            prefixes: Vec::new(),
        }
    }
}

/// A graph's mappings, facts and ontology, ready for queries.
#[derive(Debug)]
pub struct Compiler {
    mappings: Mappings,
    vocabulary: Vocabulary,
    options: Options,
}

/// What is made of the solutions.
#[derive(Clone, Debug)]
pub enum Form {
    Select,
    /// True if there is one.
    Ask,
    /// DESCRIBE too.
    Construct(Vec<TriplePattern>),
}

#[derive(Clone, Debug)]
pub struct Output {
    pub name: String,
    /// Over the outputs of [`Compiled::iq`].
    pub binding: Binding,
}

#[derive(Clone, Debug)]
pub struct Compiled {
    pub form: Form,
    pub iq: Block,
    pub columns: Vec<Output>,
    /// Gives variables that `iq` does not use.
    pub vars: Vars,
}

impl Compiler {
    pub fn new(
        definitions: &[Definition],
        facts: &[Quad],
        ontology: &Ontology,
        options: Options,
    ) -> Compiler {
        let mappings = Mappings::new(definitions, facts, ontology, &options);
        Compiler {
            vocabulary: Vocabulary::new(definitions, ontology, &mappings),
            mappings,
            options,
        }
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// `base_iri` is for the relative IRIs in the query.
    pub fn compile(
        &self,
        file: &Arc<SourceFile>,
        base_iri: Option<&str>,
    ) -> Result<Compiled, Diagnostic> {
        self.translate(&self.parse(file, base_iri)?)
    }

    /// The first half of [`Compiler::compile`].
    pub fn parse(
        &self,
        file: &Arc<SourceFile>,
        base_iri: Option<&str>,
    ) -> Result<Query, Diagnostic> {
        let mut query = parse::parse(file, base_iri, &self.options.prefixes)?;
        if let Query::Select { pattern, .. } = &mut query
            && let Some(mentions) = parse::order_of_mention(&file.text)
            && let Some(variables) = syntax::projection(pattern)
        {
            variables.sort_by_key(|variable| {
                mentions.iter().position(|name| *name == variable.as_str())
            });
        }
        Ok(query)
    }

    /// The second half of [`Compiler::compile`].
    pub fn translate(&self, query: &Query) -> Result<Compiled, Diagnostic> {
        let mut translator = Translator::new(&self.mappings, query.dataset(), query.base_iri());
        let (form, mut select, variables) = match query {
            Query::Select { pattern, .. } => {
                (Form::Select, translator.select(pattern)?, in_scope(pattern))
            }
            Query::Ask { pattern, .. } => {
                let any = Select {
                    limit: Some(1),
                    ..Select::new(translator.pattern(pattern)?, Vec::new(), false)
                };
                (Form::Ask, any, Vec::new())
            }
            Query::Construct { template, pattern, .. } => {
                let terms = || {
                    template.iter().flat_map(|t| {
                        [t.subject.clone(), t.predicate.clone().into(), t.object.clone()]
                    })
                };
                let mut variables = in_scope(pattern);
                variables.retain(|variable| terms().any(|term| term == variable.clone().into()));
                // Only a fresh blank node makes a repeated solution matter.
                let distinct = !terms().any(|term| matches!(term, TermPattern::BlankNode(_)));
                let names =
                    variables.iter().map(|variable| translator.variable(variable)).collect();
                (
                    Form::Construct(template.clone()),
                    Select::new(translator.pattern(pattern)?, names, distinct),
                    variables,
                )
            }
            Query::Describe { pattern, .. } => return self.describe(translator, pattern),
        };
        let column =
            |variable: &Variable| (variable.as_str().to_owned(), translator.variable(variable));
        let columns: Vec<(String, Name)> = variables.iter().map(column).collect();
        Ok(self.finish(form, &mut select, &columns))
    }

    /// The triples whose subject is a value of one of the pattern's variables.
    fn describe(
        &self,
        mut translator: Translator<'_>,
        pattern: &GraphPattern,
    ) -> Result<Compiled, Diagnostic> {
        let solutions = translator.pattern(pattern)?;
        let [s, p, o] = [(); 3].map(|()| translator.fresh());
        let resource = |name: Name| {
            solutions
                .clone()
                .filter(Formula::Bound(name))
                .extend(s, Formula::Variable(name))
                .project([s])
        };
        let resources = Pattern::union(solutions.names().into_iter().map(resource)).distinct([s]);
        let triples = Pattern::join([
            resources,
            Pattern::Atom(translator.triple([s, p, o].map(Slot::Variable))),
        ]);
        let [subject, predicate, object] = ["s", "p", "o"].map(Variable::new_unchecked);
        let template = vec![TriplePattern {
            subject: subject.into(),
            predicate: predicate.into(),
            object: object.into(),
        }];
        let columns = [("s".into(), s), ("p".into(), p), ("o".into(), o)];
        Ok(self.finish(
            Form::Construct(template),
            &mut Select::new(triples, vec![s, p, o], false),
            &columns,
        ))
    }

    /// The whole dataset in parts that share no quad, each with the columns `s`, `p`, `o` and `g`.
    pub fn materialize(&self) -> impl Iterator<Item = Result<Compiled, Diagnostic>> + '_ {
        let (mappings, rdf_type) = (&self.mappings, NamedNode::from(rdf::TYPE));
        let properties = mappings
            .property_names()
            .map(|property| self.part(mappings.entries(Some(property), None), None));
        let classes = mappings
            .class_names()
            .map(move |class| self.part(mappings.entries(Some(&rdf_type), Some(class)), None));
        // Those of the rest that have a known class or property are in the parts above.
        let rest = [true, false].into_iter().map(|of_classes| {
            let known: Vec<NamedNode> = match of_classes {
                true => mappings.class_names().cloned().collect(),
                false => mappings.property_names().cloned().chain([rdf::TYPE.into()]).collect(),
            };
            self.part(mappings.unnamed(of_classes), Some((if of_classes { 2 } else { 1 }, known)))
        });
        properties.chain(classes).chain(rest).filter(|part| !part.iq.is_empty()).map(Ok)
    }

    /// The quads of `entries`, but for those that have one of some IRIs at a position.
    fn part(
        &self,
        entries: Vec<Arc<Entry>>,
        excluded: Option<(usize, Vec<NamedNode>)>,
    ) -> Compiled {
        let mut translator = Translator::new(&self.mappings, None, None);
        let names @ [s, p, o, g] = [(); 4].map(|()| translator.fresh());
        let slots = || [s, p, o].map(Slot::Variable);
        let unnamed = translator.atom(entries.clone(), slots());
        let named = translator.within(g, None, |inside| inside.atom(entries, slots()));
        let mut quads = Pattern::union([unnamed, named].map(Pattern::Atom));
        if let Some((position, iris)) = excluded {
            quads =
                quads.filter(Formula::none_of(names[position], iris.into_iter().map(Into::into)));
        }
        let columns: Vec<(String, Name)> =
            ["s", "p", "o", "g"].map(String::from).into_iter().zip(names).collect();
        self.finish(Form::Select, &mut Select::new(quads, names.to_vec(), false), &columns)
    }

    fn finish(&self, form: Form, select: &mut Select, columns: &[(String, Name)]) -> Compiled {
        if self.options.optimize {
            arrange(&mut select.input);
        }
        let mut lowerer = Lowerer::new(&self.mappings.templates);
        let mut solutions = lowerer.select(select);
        let (mut iq, mut vars) = (solutions.block(), lowerer.vars);
        debug_assert_eq!(crate::iq::check::tree(&iq), Ok(()), "lowering gave\n{iq}");
        if self.options.optimize {
            optimize::optimize(&mut iq, &mut vars);
        }
        let output = |(name, id): &(String, Name)| Output {
            name: name.clone(),
            binding: solutions.bindings.remove(id).unwrap_or_default(),
        };
        Compiled { form, iq, columns: columns.iter().map(output).collect(), vars }
    }
}

fn in_scope(pattern: &GraphPattern) -> Vec<Variable> {
    let mut variables = Vec::new();
    pattern.on_in_scope_variable(|variable| {
        if !variables.contains(variable) {
            variables.push(variable.clone());
        }
    });
    variables
}
