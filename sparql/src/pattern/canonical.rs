//! Gives each individual one name, under `reasoning.same_as = "canonical"`.
//!
//! `owl:sameAs` gives each name of an individual all its triples. So it is enough to drop the
//! solutions in which a variable has another name than the canonical one, which is the greatest.
//!
//! ```text
//! ?x :name ?n   =>   ?x :name ?n
//!                    MINUS { SELECT ?x { ?x owl:sameAs+ ?y } GROUP BY ?x HAVING (MAX(?y) != ?x) }
//! ```

use oxrdf::vocab::rdf;

use super::translate::{Result, Translator};
use super::{Aggregate, Formula, Group, Name, Names, Pattern, SetFunction, SideKind, Slot};
use crate::mapping::SAME_AS;

impl Translator<'_> {
    /// Keeps the solutions of `pattern` in which the individuals of `triples` have their canonical
    /// names. A predicate that is [`Slot::Any`] stands for a path.
    pub(crate) fn with_canonical_names(
        &mut self,
        mut pattern: Pattern,
        triples: &[[Slot; 3]],
    ) -> Result<Pattern> {
        if !self.reasoning.canonical_names {
            return Ok(pattern);
        }
        // Classes and properties keep their names, since `owl:sameAs` does not apply to them. So
        // does the object of `owl:sameAs`, which is there to show every name.
        let keeps_object = [rdf::TYPE, SAME_AS];
        let mut done = Names::new();
        for [_, predicate, object] in triples {
            let is_kept = predicate.iri().is_some_and(|it| keeps_object.contains(&it.as_ref()));
            done.extend(predicate.name().into_iter().chain(object.name().filter(|_| is_kept)));
        }
        let subjects = triples.iter().map(|[subject, ..]| (subject, None));
        let objects = triples.iter().map(|[_, predicate, object]| (object, predicate.name()));
        for (slot, predicate) in subjects.chain(objects) {
            let Some(name) = slot.name().filter(|name| !done.contains(name)) else { continue };
            let applies = match predicate {
                Some(predicate) => Formula::none_of(predicate, keeps_object.map(Into::into)),
                None => {
                    done.insert(name);
                    Formula::TRUE
                }
            };
            pattern = pattern.side(SideKind::Minus(vec![name]), self.aliases(name)?, applies);
        }
        Ok(pattern)
    }

    /// Binds `name` to each name that is not its individual's canonical one.
    fn aliases(&mut self, name: Name) -> Result<Pattern> {
        let (other, canonical) = (self.fresh(), self.fresh());
        let greatest = Aggregate::Of {
            function: SetFunction::Max,
            argument: Formula::Variable(other),
            distinct: false,
        };
        let keys: Vec<Name> = [name].into_iter().chain(self.graph.name).collect();
        let group = Group {
            input: self.linked(&Slot::Variable(name), &Slot::Variable(other))?,
            keys: Some(keys.clone()),
            aggregates: vec![(canonical, greatest)],
        };
        let is_alias = Formula::Variable(name).same_term(Formula::Variable(canonical)).negated();
        Ok(Pattern::Group(Box::new(group)).filter(is_alias).project(keys))
    }
}
