//! Puts declared constraints on their relations.

use std::sync::Arc;

use super::{State, column, column_names};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::lens::{Columns, Constraint, Kind, SpannedText};
use crate::resolve::infer::Revised;
use crate::resolve::names::NameResolver;
use crate::schema::{Claim, Claimed, Dependency, Disjoint, ForeignKey, Relation, TableName};
use crate::user::Reads;

pub(super) struct ConstraintResolver<'a> {
    pub names: &'a NameResolver<'a>,
    pub source: &'a str,
    pub states: &'a [State],
    pub revised: Revised,
    /// The relations that a foreign key or a disjointness names as its target.
    pub targets: Vec<TableName>,
    pub claims: &'a mut Vec<Claim>,
    pub mistakes: &'a mut Diagnostics,
    pub warnings: &'a mut Diagnostics,
}

/// A relation, with the positions of some of its columns.
type Located<'a> = (&'a Arc<Relation>, Vec<usize>);

impl<'a> ConstraintResolver<'a> {
    /// Applies a constraint, or returns `None` if it has no effect.
    pub fn declare(&mut self, Constraint { on, kind, lenient }: &Constraint) -> Option<()> {
        let ((relation, columns), says) = match kind {
            Kind::IriSafe => return self.locate(on, &[], *lenient).map(drop),
            Kind::Key => {
                let (relation, key) = self.locate(on, &[], *lenient)?;
                add(&mut self.edit(relation)?.keys, key.clone());
                ((relation, key), Claimed::Key)
            }
            Kind::NotNull => {
                let (relation, columns) = self.locate(on, &[], *lenient)?;
                let edited = self.edit(relation)?;
                for at in &columns {
                    Arc::make_mut(&mut edited.columns[*at]).nullable = false;
                }
                ((relation, columns), Claimed::NotNull)
            }
            Kind::Determines(dependents) => {
                let (relation, mut determinants) = self.locate(on, dependents, *lenient)?;
                let dependents = determinants.split_off(on.names.len());
                let dependency = Dependency { determinants, dependents };
                add(&mut self.edit(relation)?.dependencies, dependency.clone());
                ((relation, dependency.determinants), Claimed::Determines(dependency.dependents))
            }
            Kind::Within(target) => {
                let (from, to) = self.pair(on, target, *lenient)?;
                // The optimiser would drop a join with the target, and so the rule that it applies.
                if to.0.reads_of_user() != Reads::Nothing {
                    return None;
                }
                let (target, target_columns) = self.target(&to)?;
                let key = ForeignKey { columns: from.1.clone(), target, target_columns };
                add(&mut self.edit(from.0)?.foreign_keys, key);
                (from, Claimed::Within(to.0.clone(), to.1))
            }
            Kind::Disjoint(target) => {
                let (a, b) = self.pair(on, target, *lenient)?;
                for (from, to) in [(&a, &b), (&b, &a)] {
                    let (target, target_columns) = self.target(to)?;
                    let disjoint = Disjoint { columns: from.1.clone(), target, target_columns };
                    add(&mut self.edit(from.0)?.disjoint, disjoint);
                }
                (a, Claimed::Disjoint(b.0.clone(), b.1))
            }
        };
        let span = on.names[0].span.clone();
        self.claims.push(Claim { span: Some(span), relation: relation.clone(), columns, says });
        Some(())
    }

    fn edit(&mut self, relation: &Arc<Relation>) -> Option<&mut Relation> {
        let entry = self.revised.entry(relation.target_name()?.clone());
        Some(Arc::make_mut(entry.or_insert_with(|| relation.clone())))
    }

    fn target(&mut self, (relation, columns): &Located) -> Option<(TableName, Vec<String>)> {
        let (name, names) = (relation.target_name()?, column_names(relation));
        self.targets.push(name.clone());
        Some((name.clone(), columns.iter().map(|&at| names[at].to_owned()).collect()))
    }

    fn pair(
        &mut self,
        on: &Columns,
        target: &Columns,
        lenient: bool,
    ) -> Option<(Located<'a>, Located<'a>)> {
        let (from, to) = self.locate(on, &[], lenient).zip(self.locate(target, &[], lenient))?;
        for (at, (a, b)) in from.1.iter().zip(&to.1).enumerate() {
            let [a, b] = [from.0.columns[*a].ty, to.0.columns[*b].ty];
            if a != b {
                let (own, other) = (&on.names[at], &target.names[at].text);
                let why = format!(
                    "`{}` is read as {}, and `{other}` as {}",
                    own.text,
                    a.name(),
                    b.name()
                );
                let message = format!("this constraint is not used: {why}");
                let warning = Diagnostic::warning(message).at(own.span.clone());
                self.warnings.push(warning.hint("cast one of them in a lens"));
                return None;
            }
        }
        Some((from, to))
    }

    /// Finds the columns of `on` and then `more`, in the lowest relation that has the same rows.
    fn locate(&mut self, on: &Columns, more: &[SpannedText], lenient: bool) -> Option<Located<'a>> {
        let names = self.names;
        let name = names.qualified(&on.relation.text);
        let Some(relation) = names.table(&name) else {
            let error = names.unknown_table(&name, self.source).at(on.relation.span.clone());
            // A schema does not tell whether `catalog.schema.table` is one of its tables.
            if lenient || name.len() == 3 && names.table(&name[1..]).is_some() {
                self.warnings.push(error.tolerated("the constraint is skipped"));
            } else {
                self.mistakes.push(error);
            }
            return None;
        };
        // A lens that has no columns has had its mistake told.
        if relation.lens.is_some() && relation.columns.is_empty() {
            return None;
        }
        let (known, owner) = (column_names(relation), format!("`{}`", on.relation.text));
        let columns = on.names.iter().chain(more).map(|it| column(it, &known, &owner, names));
        let columns: Vec<_> = columns.map(|it| self.mistakes.keep(it)).collect();
        let mut located = (relation, columns.into_iter().collect::<Option<_>>()?);
        while let Some(lower) = self.below(&located) {
            located = lower;
        }
        Some(located)
    }

    /// Finds the same columns in the relation whose rows a lens shows one for one. What holds for
    /// the lens holds there too, and the lens is then free to be taken apart.
    fn below(&self, (relation, columns): &Located) -> Option<Located<'a>> {
        let index = self.names.lens_index(relation.lens.as_ref()?)?;
        let State::Ready(_, Some(properties)) = &self.states[index] else { return None };
        let base = self.names.stored(properties.mirrors.as_ref()?)?;
        let position = |&at: &usize| {
            let origin = properties.outputs[at].origin.as_ref()?;
            base.columns.iter().position(|column| column.sql == origin.sql)
        };
        Some((base, columns.iter().map(position).collect::<Option<_>>()?))
    }
}

fn add<T: PartialEq>(all: &mut Vec<T>, new: T) {
    if !all.contains(&new) {
        all.push(new);
    }
}
