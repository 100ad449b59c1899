//! Holds the compiler's entry points, which turn a query's text into IQ.

mod barrier;
#[cfg(test)]
mod growth;
mod guard;
mod instances;
mod materialize;
mod restrict;
#[cfg(test)]
mod tests;
mod user;

use std::sync::{Arc, OnceLock};

use indexmap::IndexSet;
use ontolake_catalog::definition::{Definition, InvalidIri};
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics, SourceFile};
use ontolake_catalog::limits::Limits;
use ontolake_catalog::ontology::{Hidden, Ontology};
use ontolake_catalog::project;
use ontolake_catalog::rule::Insert;
use ontolake_catalog::schema::{Claim, Relation};
use ontolake_catalog::user::{Reads, User};
use oxiri::Iri;
use oxrdf::{Quad, Variable};
use spargebra::Query;
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::term::{TermPattern, TriplePattern};

pub(crate) use self::barrier::with_barrier;
pub(crate) use self::guard::Ambiguous;
pub use self::guard::GuardedQuery;
pub use self::instances::InstanceProperty;
pub use self::user::Dialects;
use crate::binding::Binding;
use crate::iq::{Block, Vars};
use crate::lower::{Lowerer, Solutions};
use crate::mapping::{Mappings, check_datatypes};
use crate::optimize::unread;
use crate::pattern::rewrite::rewrite;
use crate::pattern::translate::Translator;
use crate::pattern::{Formula, Name, Pattern, Select, Slot};
use crate::reasoning::Reasoning;
use crate::vocabulary::Vocabulary;
use crate::{Cancellation, optimize, parse, syntax};

#[derive(Clone, Debug)]
pub struct Options {
    pub optimize: bool,
    /// The IRI that goes before a relative IRI from a mapping.
    pub base_iri: String,
    pub invalid_iri: InvalidIri,
    /// IRI templates that the user declares to give different IRIs for different values.
    pub injective: Vec<String>,
    /// The prefixes, with their IRIs, that queries may use without declaring them.
    pub prefixes: Vec<(String, String)>,
    pub reasoning: project::Reasoning,
    /// Whether DESCRIBE also gives the triples that have the resource as their object.
    pub describes_incoming: bool,
    pub limits: Limits,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            optimize: true,
            base_iri: "http://example.com/base/".into(),
            invalid_iri: InvalidIri::default(),
            injective: Vec::new(),
            prefixes: Vec::new(),
            reasoning: project::Reasoning::default(),
            describes_incoming: false,
            limits: Limits::DEFAULT,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub definitions: Vec<Definition>,
    pub facts: Vec<Quad>,
    pub ontology: Ontology,
    pub rules: Vec<Insert>,
    pub claims: Vec<Claim>,
    pub dialects: Dialects,
    /// The terms that [`Inputs::without`] took out. Neither the data nor a rule may give them.
    pub hidden: Hidden,
}

/// A graph's mappings, facts and ontology, ready for one user's queries. A clone is cheap.
#[derive(Clone, Debug)]
pub struct Compiler {
    pub(crate) mappings: Arc<Mappings>,
    pub(crate) reasoning: Arc<Reasoning>,
    /// The inputs, whose triples and definitions are dropped unless `injective` needs them.
    pub(crate) inputs: Arc<Inputs>,
    vocabulary: Arc<Vocabulary>,
    instances: Arc<instances::Cache>,
    /// A second compiler for [`GuardedQuery`]s, which is built when a query first needs it.
    injective: Option<Arc<OnceLock<Option<Compiler>>>>,
    pub(crate) options: Arc<Options>,
    reads_of_user: Reads,
    user: Arc<User>,
}

/// The query form, which says what is made of the solutions.
#[derive(Clone, Debug)]
pub enum Form {
    Select,
    /// The answer is true if there is a solution.
    Ask,
    /// The solutions fill in a template of triples. DESCRIBE has this form too.
    Construct(Vec<TriplePattern>),
}

#[derive(Clone, Debug)]
pub struct Output {
    pub name: String,
    /// How the variable is read from the outputs of [`Compiled::iq`].
    pub binding: Binding,
}

#[derive(Clone, Debug)]
pub struct Compiled {
    pub form: Form,
    pub iq: Block,
    pub columns: Vec<Output>,
    /// A source of fresh variables, which `iq` does not use.
    pub vars: Vars,
    pub guarded: Option<Box<GuardedQuery>>,
    /// The relations that the optimiser removed from `iq`, perhaps relying on their constraints.
    pub unread: Vec<Arc<Relation>>,
    /// Whether the query reads a mapping that asks about the user, so that it serves no other.
    pub is_personal: bool,
}

impl Compiler {
    /// Builds a compiler and its warnings. Only rules and declared datatypes can be refused.
    pub fn new(
        mut inputs: Inputs,
        options: Options,
    ) -> Result<(Compiler, Diagnostics), Diagnostics> {
        check_datatypes(&inputs.definitions)?;
        let (mut compiler, warnings) = Compiler::build(&inputs, options.into(), false)?;
        if compiler.options.optimize && compiler.mappings.can_split {
            compiler.injective = Some(Arc::default());
        } else {
            (inputs.definitions, inputs.facts) = Default::default();
            (inputs.ontology.triples, inputs.ontology.assertions) = Default::default();
        }
        compiler.inputs = inputs.into();
        Ok((compiler, warnings))
    }

    /// With `split`, ambiguous templates are taken to be injective.
    fn build(
        inputs: &Inputs,
        options: Arc<Options>,
        split: bool,
    ) -> Result<(Compiler, Diagnostics), Diagnostics> {
        let Inputs { definitions, ontology, .. } = inputs;
        let mut mappings = Mappings::new(inputs, &options, split);
        let (reasoning, warnings) = Reasoning::new(&mut mappings, inputs, &options)?;
        let reads = definitions.iter().map(Definition::reads_of_user).max();
        let compiler = Compiler {
            vocabulary: Vocabulary::new(definitions, ontology, &mappings).into(),
            instances: Arc::default(),
            mappings: mappings.into(),
            reasoning: reasoning.into(),
            inputs: Arc::default(),
            injective: None,
            options,
            reads_of_user: reads.unwrap_or_default(),
            user: Arc::default(),
        };
        Ok((compiler, warnings))
    }

    pub(crate) fn translator<'a>(
        &'a self,
        dataset: Option<&QueryDataset>,
        base: Option<&Iri<String>>,
        cancellation: &'a Cancellation,
    ) -> Translator<'a> {
        let limits = &self.options.limits;
        Translator::new(&self.mappings, &self.reasoning, limits, cancellation, dataset, base)
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// Parses and translates a query. Its relative IRIs resolve against `base_iri`.
    pub fn compile(
        &self,
        file: &Arc<SourceFile>,
        base_iri: Option<&str>,
    ) -> Result<Compiled, Diagnostic> {
        self.translate(&self.parse(file, base_iri)?, &Cancellation::default())
    }

    /// Parses a query, which is the first half of [`Compiler::compile`].
    pub fn parse(
        &self,
        file: &Arc<SourceFile>,
        base_iri: Option<&str>,
    ) -> Result<Query, Diagnostic> {
        let mut query = parse::parse(file, base_iri, &self.options.prefixes, &self.options.limits)?;
        if let Query::Select { pattern, .. } = &mut query
            && let Some(mentions) = parse::order_of_mention(&file.text)
            && let Some(variables) = syntax::projection(pattern)
        {
            variables.sort_by_cached_key(|variable| mentions.get_index_of(variable.as_str()));
        }
        Ok(query)
    }

    /// Translates a parsed query to IQ, which is the second half of [`Compiler::compile`].
    pub fn translate(
        &self,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Result<Compiled, Diagnostic> {
        let (compiled, ambiguous) = self.lowered(query, cancellation)?;
        let mut compiled = self.optimized(compiled, cancellation)?;
        if ambiguous.is_joined() {
            compiled.guarded = self.guarded(query, cancellation);
            let mut guarded = compiled.guarded.iter().flat_map(|it| [&it.guard, &it.query]);
            compiled.is_personal |= guarded.any(|it| it.is_personal);
        }
        cancellation.check().map(|()| compiled)
    }

    /// Translates a query that SQL will build on. The caller optimises the whole, with
    /// [`Compiled::optimized`].
    pub fn translate_unoptimized(
        &self,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Result<Compiled, Diagnostic> {
        Ok(self.lowered(query, cancellation)?.0)
    }

    pub(crate) fn optimized(
        &self,
        compiled: Compiled,
        cancellation: &Cancellation,
    ) -> Result<Compiled, Diagnostic> {
        if self.options.optimize { compiled.optimized(cancellation) } else { Ok(compiled) }
    }

    fn lowered(
        &self,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Result<(Compiled, Ambiguous), Diagnostic> {
        let mut translator = self.translator(query.dataset(), query.base_iri(), cancellation);
        if self.options.reasoning.existential {
            translator.mentions = syntax::mentions(query);
        }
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
        translator.check_size()?;
        let column =
            |variable: &Variable| (variable.as_str().to_owned(), translator.variable(variable));
        let columns: Vec<(String, Name)> = variables.iter().map(column).collect();
        self.lower(form, &mut select, &columns, cancellation)
    }

    /// Translates DESCRIBE, which gives the triples about each resource that the pattern binds.
    fn describe(
        &self,
        mut translator: Translator<'_>,
        pattern: &GraphPattern,
    ) -> Result<(Compiled, Ambiguous), Diagnostic> {
        let solutions = translator.pattern(pattern)?;
        let [s, p, o] = [(); 3].map(|()| translator.fresh());
        let mut parts = Vec::new();
        for place in [s].into_iter().chain(self.options.describes_incoming.then_some(o)) {
            let resource = |name: Name| {
                let bound = solutions.clone().filter(Formula::Bound(name));
                bound.extend(place, Formula::Variable(name)).project([place])
            };
            let resources = Pattern::union(solutions.names().into_iter().map(resource));
            let triples = translator.triple([s, p, o].map(Slot::Variable))?;
            let triples = Pattern::join([resources.distinct([place]), triples]);
            // A resource is described under the name by which the query asked for it.
            let others =
                [s, p, o].map(|it| if it == place { Slot::Any } else { Slot::Variable(it) });
            parts.push(translator.with_canonical_names(triples, &[others])?);
        }
        let triples = Pattern::union(parts);
        translator.check_size()?;
        let [subject, predicate, object] = ["s", "p", "o"].map(Variable::new_unchecked);
        let template = vec![TriplePattern {
            subject: subject.into(),
            predicate: predicate.into(),
            object: object.into(),
        }];
        let columns = [("s".into(), s), ("p".into(), p), ("o".into(), o)];
        let mut select = Select::new(triples, vec![s, p, o], false);
        self.lower(Form::Construct(template), &mut select, &columns, translator.cancellation)
    }

    pub(crate) fn lower(
        &self,
        form: Form,
        select: &mut Select,
        columns: &[(String, Name)],
        cancellation: &Cancellation,
    ) -> Result<(Compiled, Ambiguous), Diagnostic> {
        self.lower_with(form, select, columns, cancellation, |lowerer, rows| {
            lowerer.checked_block(rows)
        })
    }

    /// Lowers and optimises a query. `block` makes the answer's rows from the lowered solutions.
    pub(crate) fn lower_with(
        &self,
        form: Form,
        select: &mut Select,
        columns: &[(String, Name)],
        cancellation: &Cancellation,
        block: impl FnOnce(&mut Lowerer<'_>, &mut Solutions) -> Block,
    ) -> Result<(Compiled, Ambiguous), Diagnostic> {
        if self.options.optimize {
            rewrite(&mut select.input, cancellation);
        }
        let mut lowerer = Lowerer::new(&self.mappings.templates, cancellation);
        let mut solutions = lowerer.select(select);
        if self.reads_of_user != Reads::Nothing && barrier::can_fail(&solutions.clone().block()) {
            lowerer = Lowerer::new(&self.mappings.templates, cancellation);
            lowerer.has_barriers = true;
            solutions = lowerer.select(select);
        }
        cancellation.check()?;
        let iq = block(&mut lowerer, &mut solutions);
        debug_assert_eq!(crate::iq::check::tree(&iq), Ok(()), "lowering gave\n{iq}");
        let output = |(name, id): &(String, Name)| Output {
            name: name.clone(),
            binding: solutions.bindings.remove(id).unwrap_or_default(),
        };
        let columns = columns.iter().map(output).collect();
        let mut compiled =
            Compiled { unread: lowerer.unread, ..Compiled::new(form, iq, columns, lowerer.vars) };
        self.bind_user(&mut compiled)?;
        Ok((compiled, lowerer.ambiguous))
    }
}

impl Compiled {
    pub fn new(form: Form, iq: Block, columns: Vec<Output>, vars: Vars) -> Compiled {
        Compiled { form, iq, columns, vars, guarded: None, unread: Vec::new(), is_personal: false }
    }

    pub fn optimized(mut self, cancellation: &Cancellation) -> Result<Compiled, Diagnostic> {
        let original = self.iq.clone();
        optimize::optimize(&mut self.iq, &mut self.vars, cancellation);
        self.unread =
            unread::relied_on(original, self.unread, &self.iq, &mut self.vars, cancellation);
        cancellation.check().map(|()| self)
    }
}

fn in_scope(pattern: &GraphPattern) -> Vec<Variable> {
    let mut variables = IndexSet::new();
    pattern.on_in_scope_variable(|variable| _ = variables.insert(variable));
    variables.into_iter().cloned().collect()
}
