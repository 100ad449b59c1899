//! Makes the engine that answers one user, from the project's access rules.
//!
//! Users who may see the same terms share a compiler, which is built when the first of them asks.
//! Rules on rows need no compiler of their own, since the user's name and roles go into each
//! query's IQ.

use std::collections::BTreeSet;
use std::num::NonZero;
use std::sync::{Arc, Mutex};

use lru::LruCache;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::ontology::Hidden;
use ontolake_catalog::project::{Access, Restriction};
use ontolake_catalog::user::{Reads, User};
use ontolake_sparql::{Compiler, Inputs, Options};
use oxrdf::NamedNode;
use tokio::sync::OnceCell;

use super::QueryEngine;
use crate::error::{Error, Result};
use crate::runtime::{large_stack, locked};

/// The compilers for this many combinations of restrictions are kept.
const MOST_COMPILERS: NonZero<usize> = NonZero::new(64).unwrap();

/// All that the access rules can tell of a user. Users of one audience get the same answers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Audience {
    /// The indexes of the restrictions that keep the user out.
    pub(super) denied: Vec<usize>,
    /// The parts of the user that the mappings read.
    pub(super) user: Arc<User>,
}

pub(crate) struct AccessRules {
    /// The compiler from which no term is hidden.
    whole: Compiler,
    /// Each restriction, with its terms and all those below them.
    restrictions: Vec<(Restriction, BTreeSet<NamedNode>)>,
    /// The whole compiler's inputs, which are kept only if there are restrictions.
    inputs: Option<(Inputs, Options)>,
    compilers: Mutex<LruCache<Vec<usize>, Arc<OnceCell<Compiler>>>>,
}

impl AccessRules {
    /// Builds the rules and the whole compiler, and gives their warnings. It needs a large stack.
    pub fn new(
        inputs: Inputs,
        options: Options,
        access: &Access,
    ) -> Result<(AccessRules, Diagnostics), Diagnostics> {
        let kept = (!access.restrictions.is_empty()).then(|| (inputs.clone(), options.clone()));
        let prefixes = options.prefixes.clone();
        let (whole, mut warnings) = Compiler::new(inputs, options)?;
        warnings.extend(access.check()?);
        let (mut restrictions, mut errors) = (Vec::new(), Diagnostics::default());
        for restriction in access.restrictions.values() {
            let mut terms = BTreeSet::new();
            for written in &restriction.terms {
                let span = restriction.span.as_ref().map(|span| span.narrow(written));
                let term = expanded(written, &prefixes);
                match whole.check_restricted(&term, written) {
                    Ok(warning) => warnings.extend(warning.map(|it| Diagnostic { span, ..it })),
                    Err(error) => errors.push(Diagnostic { span, ..error }),
                }
                terms.extend(whole.terms_below(&term));
            }
            restrictions.push((restriction.clone(), terms));
        }
        let compilers = Mutex::new(LruCache::new(MOST_COMPILERS));
        errors.or((AccessRules { whole, restrictions, inputs: kept, compilers }, warnings))
    }

    /// Whether every user sees the whole graph.
    pub fn is_empty(&self) -> bool {
        self.restrictions.is_empty() && self.whole.reads_of_user() == Reads::Nothing
    }

    pub fn whole(&self) -> &Compiler {
        &self.whole
    }

    /// Returns the audience of those who are no user, and their compiler. It needs a large stack.
    pub fn for_no_user(&self) -> Result<(Audience, Compiler)> {
        let audience = self.audience(&User::default());
        let compiler = self.build(&audience.denied)?;
        let cell = OnceCell::new_with(Some(compiler.clone()));
        locked(&self.compilers).put(audience.denied.clone(), cell.into());
        Ok((audience, compiler))
    }

    fn audience(&self, user: &User) -> Audience {
        let denies = |at: &usize| !self.restrictions[*at].0.admits(user);
        let mut read = match self.whole.reads_of_user() {
            Reads::Nothing => User::default(),
            _ => user.clone(),
        };
        read.name.take_if(|_| self.whole.reads_of_user() != Reads::Name);
        Audience {
            denied: (0..self.restrictions.len()).filter(denies).collect(),
            user: read.into(),
        }
    }

    fn build(&self, denied: &[usize]) -> Result<Compiler> {
        let Some((inputs, options)) = self.inputs.as_ref().filter(|_| !denied.is_empty()) else {
            return Ok(self.whole.clone());
        };
        let hidden = denied.iter().flat_map(|at| &self.restrictions[*at].1).cloned().collect();
        Ok(Compiler::new(inputs.without(Hidden(hidden)), options.clone()).map_err(Error::input)?.0)
    }
}

/// Expands a prefixed name. Any other text is taken for an IRI, with or without angle brackets.
fn expanded(written: &str, prefixes: &[(String, String)]) -> NamedNode {
    let prefixed = written.split_once(':').and_then(|(name, local)| {
        prefixes
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, namespace)| [namespace, local].concat())
    });
    NamedNode::new_unchecked(
        prefixed.unwrap_or_else(|| written.trim_matches(['<', '>']).to_owned()),
    )
}

impl QueryEngine {
    /// Returns the engine that answers as this user's queries are to be answered.
    pub async fn for_user(self: &Arc<Self>, user: &User) -> Result<Arc<QueryEngine>> {
        let audience = self.rules.audience(user);
        if audience == self.audience {
            return Ok(self.clone());
        }
        let denied = &audience.denied;
        let cell = locked(&self.rules.compilers).get_or_insert_ref(denied, Arc::default).clone();
        let build = async || {
            let (rules, denied) = (self.rules.clone(), denied.clone());
            large_stack::run(move || rules.build(&denied)).await?
        };
        let compiler = cell.get_or_try_init(build).await?.for_user(audience.user.clone());
        Ok(Arc::new(QueryEngine { compiler, audience, ..QueryEngine::clone(self) }))
    }

    /// Returns an engine from which no term is hidden, for checking the whole project.
    pub fn with_every_term(&self) -> Arc<QueryEngine> {
        let audience = Audience { denied: Vec::new(), ..self.audience.clone() };
        let compiler = self.rules.whole.for_user(audience.user.clone());
        Arc::new(QueryEngine { compiler, audience, ..self.clone() })
    }
}
