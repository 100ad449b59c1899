//! Compiles queries for the whole dataset, one class or property at a time.

use oxrdf::NamedNode;
use oxrdf::vocab::rdf;

use super::{Compiled, Compiler, Form};
use crate::Cancellation;
use crate::pattern::translate::{Result, Translator};
use crate::pattern::{Formula, Name, Pattern, Select, Slot};

impl Compiler {
    /// Gives queries that share no quad, each with the columns `s`, `p`, `o` and `g`.
    pub fn materialize(
        &self,
        cancellation: &Cancellation,
    ) -> impl Iterator<Item = Result<Compiled>> {
        let iri = |name: &NamedNode| Slot::Constant(name.clone().into());
        let properties = self
            .mappings
            .property_names()
            .map(move |name| self.named(iri(name), Slot::Any, cancellation));
        let classes = self
            .mappings
            .class_names()
            .map(move |name| self.named(iri(&rdf::TYPE.into()), iri(name), cancellation));
        let rest = [true, false].into_iter().map(|of_classes| self.rest(of_classes, cancellation));
        properties
            .chain(classes)
            .chain(rest)
            .filter(|part| !part.as_ref().is_ok_and(|it| it.iq.is_empty()))
    }

    fn named(
        &self,
        predicate: Slot,
        object: Slot,
        cancellation: &Cancellation,
    ) -> Result<Compiled> {
        self.part(cancellation, |translator, slots| {
            translator.unified(
                slots,
                [(&slots[1], &predicate), (&slots[2], &object)],
                &|this, own| this.triple([0, 1, 2].map(|at| own[at].clone())),
            )
        })
    }

    /// Compiles the triples whose class or predicate comes from the data and has no own query.
    fn rest(&self, of_classes: bool, cancellation: &Cancellation) -> Result<Compiled> {
        let known: Vec<NamedNode> = match of_classes {
            true => self.mappings.class_names().cloned().collect(),
            false => self.mappings.property_names().cloned().chain([rdf::TYPE.into()]).collect(),
        };
        self.part(cancellation, |translator, slots| {
            let triples =
                translator.stated_triples(&self.mappings.unnamed(of_classes), slots, of_classes)?;
            let name = slots[if of_classes { 2 } else { 1 }].name().unwrap_or_default();
            Ok(triples.filter(Formula::none_of(name, known.iter().cloned().map(Into::into))))
        })
    }

    /// Compiles a query for `triples` in the default graph and in each named graph.
    fn part(
        &self,
        cancellation: &Cancellation,
        triples: impl Fn(&mut Translator<'_>, &[Slot; 3]) -> Result<Pattern>,
    ) -> Result<Compiled> {
        let mut translator = self.translator(None, None, cancellation);
        let names @ [s, p, o, g] = [(); 4].map(|()| translator.fresh());
        let slots = [s, p, o].map(Slot::Variable);
        let canonical = |translator: &mut Translator<'_>| {
            let all = triples(translator, &slots)?;
            translator.with_canonical_names(all, std::slice::from_ref(&slots))
        };
        let unnamed = canonical(&mut translator)?;
        let named = translator.within(g, None, canonical)?;
        let columns: Vec<(String, Name)> =
            ["s", "p", "o", "g"].map(String::from).into_iter().zip(names).collect();
        let mut select = Select::new(Pattern::union([unnamed, named]), names.to_vec(), false);
        self.optimized(
            self.lower(Form::Select, &mut select, &columns, cancellation)?.0,
            cancellation,
        )
    }
}
