//! Finds the properties that a class's instances can have, and those that have at most one value.
//!
//! Both are read from the optimised IQ of small queries, so no source is asked. The user is left
//! out of those queries, so that all who see the same terms get the same properties.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use ontolake_catalog::user::Reads;
use oxrdf::NamedNode;

use super::{Compiled, Compiler};
use crate::Cancellation;
use crate::binding::Binding;
use crate::iq::facts::Dependencies;
use crate::shape::TermIndex;

/// A property that the instances of some class can have.
#[derive(Clone, Debug)]
pub struct InstanceProperty {
    pub iri: NamedNode,
    /// The shapes of its values on those instances.
    pub values: Binding,
    /// Whether keys prove that no instance has two values.
    pub is_single_valued: bool,
}

/// What has been found so far, which all clones of a compiler share.
#[derive(Debug, Default)]
pub(super) struct Cache {
    /// Each property, with the shapes of its subjects.
    subjects: OnceLock<Vec<(NamedNode, Binding)>>,
    by_class: Mutex<HashMap<NamedNode, Arc<[InstanceProperty]>>>,
}

impl Compiler {
    /// Lists the properties of a class's instances, in the order of their IRIs. It needs a large
    /// stack.
    pub fn properties_of(
        &self,
        class: &NamedNode,
        cancellation: &Cancellation,
    ) -> Result<Arc<[InstanceProperty]>, Diagnostic> {
        let known = || self.instances.by_class.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(properties) = known().get(class) {
            return Ok(properties.clone());
        }
        let compiler = Compiler { reads_of_user: Reads::Nothing, ..self.clone() };
        let properties: Arc<[_]> = Finder { compiler, cancellation }.properties(class)?.into();
        known().insert(class.clone(), properties.clone());
        Ok(properties)
    }
}

struct Finder<'a> {
    compiler: Compiler,
    cancellation: &'a Cancellation,
}

impl Finder<'_> {
    fn lowered(&self, text: String) -> Result<Compiled, Diagnostic> {
        let query = self.compiler.parse(&SourceFile::new("query", text), None)?;
        self.compiler.translate_unoptimized(&query, self.cancellation)
    }

    fn subjects(&self) -> Result<&[(NamedNode, Binding)], Diagnostic> {
        let cell = &self.compiler.instances.subjects;
        if let Some(subjects) = cell.get() {
            return Ok(subjects);
        }
        let of = |property: &NamedNode| {
            let mut compiled = self.lowered(format!("SELECT ?s {{ ?s {property} ?o }}"))?;
            Ok((property.clone(), compiled.columns.remove(0).binding))
        };
        let properties = self.compiler.vocabulary.properties.keys();
        let subjects = properties.map(of).collect::<Result<_, Diagnostic>>()?;
        Ok(cell.get_or_init(|| subjects))
    }

    fn properties(&self, class: &NamedNode) -> Result<Vec<InstanceProperty>, Diagnostic> {
        let instances = self.lowered(format!("SELECT ?s {{ ?s a {class} }}"))?;
        let shapes = TermIndex::new(instances.columns[0].binding.shapes.iter().map(|it| &it.1));
        let mut found = Vec::new();
        for (property, subjects) in self.subjects()? {
            if subjects.shapes.iter().any(|(_, subject)| shapes.meets(subject)) {
                found.extend(self.property(class, property)?);
            }
        }
        Ok(found)
    }

    fn property(
        &self,
        class: &NamedNode,
        iri: &NamedNode,
    ) -> Result<Option<InstanceProperty>, Diagnostic> {
        let pairs = self.lowered(format!("SELECT DISTINCT ?s ?o {{ ?s a {class} ; {iri} ?o }}"))?;
        let Compiled { iq, mut columns, .. } = pairs.optimized(self.cancellation)?;
        if iq.is_empty() {
            return Ok(None);
        }
        let is_single_valued = Dependencies::of(&iq).is_key(columns[0].binding.vars())
            || self.has_no_two_values(class, iri);
        let values = columns.remove(1).binding;
        self.cancellation.check()?;
        Ok(Some(InstanceProperty { iri: iri.clone(), values, is_single_valued }))
    }

    /// Whether the optimiser proves that no instance has two values. This also covers mappings
    /// that read the same column, whose union has no key.
    fn has_no_two_values(&self, class: &NamedNode, property: &NamedNode) -> bool {
        let text = format!("ASK {{ ?s a {class} ; {property} ?a, ?b FILTER(!sameTerm(?a, ?b)) }}");
        let compiled = self.lowered(text).and_then(|it| it.optimized(self.cancellation));
        compiled.is_ok_and(|it| it.iq.is_empty())
    }
}
