//! Writes each type of lens as SQL, which may name other lenses.

use std::sync::Arc;

use itertools::Itertools;
use sqlparser::ast::Ident;

use super::{column, column_names};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::lens::{Body, Flatten, Name, Projection, SpannedText};
use crate::resolve::names::NameResolver;
use crate::resolve::references::References;
use crate::resolve::syntax::SqlText;
use crate::schema::Relation;
use crate::system::{Array, Flattened, quoted};

pub(super) fn lenses_below(body: &Body, names: &NameResolver) -> Vec<usize> {
    relations_below(body, names).iter().filter_map(|name| Some(names.lens(name)?.0)).collect()
}

/// Lists the names of the tables, views and lenses that a lens reads.
pub(crate) fn relations_below(body: &Body, names: &NameResolver) -> Vec<Vec<Ident>> {
    // An expression may hold a subquery.
    let expressions = |shown: &Projection| {
        let all = shown.added.iter().map(|(_, expression)| expression).chain(&shown.filter);
        format!("SELECT {}", all.map(|it| &*it.text).join("\n, "))
    };
    let (bases, sql): (Vec<&Name>, String) = match body {
        Body::Sql(query) => (Vec::new(), query.text.clone()),
        Body::Basic(base, shown) => (vec![base], expressions(shown)),
        Body::Join(parts, shown) => (parts.iter().map(|it| &it.0).collect(), expressions(shown)),
        Body::Union { relations, .. } => (relations.iter().collect(), String::new()),
        Body::Flatten(flatten) => (vec![&flatten.base], String::new()),
    };
    let named = References::of(&SqlText::parse(&sql, names.system), names).tables;
    let bases = bases.into_iter().map(|base| names.qualified(&base.text));
    bases.chain(named.into_iter().map(|(name, _)| name)).collect()
}

/// Writes a lens's query. The lenses below it must have their columns already.
pub(super) fn of(body: &Body, names: &NameResolver, source: &str) -> Result<String, Diagnostics> {
    let mut writer = Writer { names, source, errors: Diagnostics::default() };
    let sql = match body {
        Body::Sql(query) => Some(query.text.clone()),
        Body::Basic(base, shown) => writer.base(base).map(|(from, relation)| {
            writer.project(&from, &column_names(relation), &format!("`{}`", base.text), shown)
        }),
        Body::Join(parts, shown) => writer.join(parts, shown),
        Body::Union { relations, distinct, provenance } => {
            writer.union(relations, *distinct, provenance.as_ref())
        }
        Body::Flatten(flatten) => writer.flatten(flatten),
    };
    writer.errors.or(sql.unwrap_or_default())
}

struct Writer<'a> {
    names: &'a NameResolver<'a>,
    source: &'a str,
    errors: Diagnostics,
}

impl<'a> Writer<'a> {
    /// Finds a relation, and returns it with its name as SQL writes it.
    fn base(&mut self, name: &Name) -> Option<(String, &'a Arc<Relation>)> {
        let parts = self.names.qualified(&name.text);
        let unknown = || self.names.unknown_table(&parts, self.source).at(name.span.clone());
        // The schema knows no catalogs. The SQL keeps the whole name, so the database checks it.
        let without_catalog = || self.names.table(&parts[1..]).filter(|it| it.lens.is_none());
        let relation =
            self.names.table(&parts).or_else(|| without_catalog().filter(|_| parts.len() == 3));
        let relation = self.errors.keep(relation.ok_or_else(unknown))?;
        let quoted: Vec<_> =
            parts.iter().map(|it| self.names.quote(&self.names.fold(it))).collect();
        Some((quoted.join("."), relation))
    }

    fn bases<'n>(
        &mut self,
        names: impl Iterator<Item = &'n Name>,
    ) -> Option<Vec<(String, &'a Arc<Relation>)>> {
        names.map(|name| self.base(name)).collect::<Vec<_>>().into_iter().collect()
    }

    fn project(&mut self, from: &str, columns: &[&str], owner: &str, shown: &Projection) -> String {
        let names = self.names;
        let hidden = shown.hidden.iter().map(|name| column(name, columns, owner, names));
        let hidden: Vec<usize> = hidden.filter_map(|it| self.errors.keep(it)).collect();
        let added: Vec<String> =
            shown.added.iter().map(|(name, _)| names.fold_written(&name.text)).collect();
        let kept = columns.iter().enumerate().filter(|(at, name)| {
            !hidden.contains(at) && !added.iter().any(|new| names.same_column(new, name))
        });
        // An expression may end in a line comment.
        let computed = shown.added.iter().zip(&added);
        let computed =
            computed.map(|((_, it), name)| format!("{}\nAS {}", it.text, names.quote(name)));
        let items: Vec<String> = kept.map(|(_, name)| names.quote(name)).chain(computed).collect();
        if let Some(last) = shown.hidden.last().filter(|_| items.is_empty()) {
            let error = Diagnostic::error("the lens hides all of its columns");
            self.errors.push(error.at(last.span.clone()));
        }
        let filter = shown.filter.as_ref().map(|it| format!(" WHERE {}", it.text));
        format!("SELECT {} FROM {from}{}", items.join(", "), filter.unwrap_or_default())
    }

    fn join(&mut self, parts: &[(Name, SpannedText)], shown: &Projection) -> Option<String> {
        let bases = self.bases(parts.iter().map(|(name, _)| name))?;
        let (mut columns, mut items, mut tables) = (Vec::<String>::new(), Vec::new(), Vec::new());
        for (at, ((from, relation), (_, prefix))) in bases.iter().zip(parts).enumerate() {
            for name in column_names(relation) {
                // As in Ontop, a prefix keeps its letter case.
                let prefixed = self.names.identifier(&prefix.text).value + name;
                if columns.iter().any(|known| self.names.same_column(known, &prefixed)) {
                    let message = format!("the join has several columns named `{prefixed}`");
                    let error = Diagnostic::error(message).at(prefix.span.clone());
                    self.errors.push(error.hint("choose another prefix"));
                }
                let [name, alias] = [name, &prefixed].map(|it| self.names.quote(it));
                items.push(format!("t{at}.{name} AS {alias}"));
                columns.push(prefixed);
            }
            tables.push(format!("{from} t{at}"));
        }
        let from = format!("(SELECT {} FROM {}) joined", items.join(", "), tables.join(", "));
        let columns: Vec<&str> = columns.iter().map(String::as_str).collect();
        Some(self.project(&from, &columns, "the join", shown))
    }

    fn flatten(&mut self, lens: &Flatten) -> Option<String> {
        let (names, (from, relation)) = (self.names, self.base(&lens.base)?);
        let (known, owner) = (column_names(relation), format!("`{}`", lens.base.text));
        let mut find = |name| self.errors.keep(column(name, &known, &owner, names));
        let (array, kept): (_, Vec<usize>) =
            (find(&lens.array), lens.kept.iter().filter_map(&mut find).collect());
        let own = |at: usize| format!("base.{}", names.quote(known[at]));
        let refusal = || {
            let message = format!("`FlattenLens` is not supported on {}", names.system.name);
            Diagnostic::error(message).at(lens.array.span.clone())
        };
        let (array, flatten) =
            (array?, self.errors.keep(names.system.flatten.ok_or_else(refusal))?);
        let Flattened { from: elements, element, position } = flatten(&Array {
            sql: &own(array),
            native_type: &relation.columns[array].native_type,
            declared_type: &lens.datatype.to_lowercase(),
        });
        let added = [(element, Some(&lens.element)), (position, lens.position.as_ref())];
        let added = added.into_iter().filter_map(|(sql, name)| {
            Some(format!("{sql} AS {}", names.quote(&names.fold_written(&name?.text))))
        });
        let items: Vec<String> = kept.into_iter().map(own).chain(added).collect();
        Some(format!("SELECT {} FROM {from} base, {elements}", items.join(", ")))
    }

    fn union(
        &mut self,
        parts: &[Name],
        distinct: bool,
        provenance: Option<&SpannedText>,
    ) -> Option<String> {
        let (names, bases) = (self.names, self.bases(parts.iter())?);
        let first = column_names(bases.first()?.1);
        // UNION must compare each column, so one of a type that has no `=` goes through it as text.
        let needs_cast = |native: &&str| distinct && (names.system.lacks_equality)(native);
        let types = bases[0].1.columns.iter().map(|column| column.native_type.as_str());
        let casts = Vec::from_iter(types.map(|native| Some(native).filter(needs_cast)));
        let items = |as_text: bool| -> Vec<String> {
            let item = |(name, cast): (&&str, &Option<&str>)| match (names.quote(name), cast) {
                (name, Some(own)) => {
                    format!("CAST({name} AS {}) AS {name}", if as_text { "text" } else { own })
                }
                (name, None) => name,
            };
            first.iter().zip(&casts).map(item).collect()
        };
        let provenance = provenance.map(|column| names.quote(&names.fold_written(&column.text)));
        let mut branches = Vec::new();
        for ((from, relation), name) in bases.iter().zip(parts) {
            let own = column_names(relation);
            let lacks = |a: &[&str], b: &[&str]| {
                let lacking = b.iter().find(|it| !a.iter().any(|own| names.same_column(own, it)));
                lacking.map(|it| (*it).to_owned())
            };
            if let Some(odd) = lacks(&own, &first).or_else(|| lacks(&first, &own)) {
                let (a, b) = (&parts[0].text, &name.text);
                let message = format!("only one of `{a}` and `{b}` has a column `{odd}`");
                let error = Diagnostic::error(message).at(name.span.clone());
                self.errors.push(error.note("the relations of a union have the same columns"));
            }
            let mut items = items(true);
            items.extend(
                provenance.as_ref().map(|column| format!("{} AS {column}", self.label(name))),
            );
            branches.push(format!("SELECT {} FROM {from}", items.join(", ")));
        }
        let union = branches.join(if distinct { " UNION " } else { " UNION ALL " });
        if casts.iter().all(Option::is_none) {
            return Some(union);
        }
        let items: Vec<String> = items(false).into_iter().chain(provenance).collect();
        Some(format!("SELECT {} FROM ({union}) merged", items.join(", ")))
    }

    /// Writes the string that a provenance column holds for a relation: its name as Ontop folds it.
    fn label(&self, relation: &Name) -> String {
        let names = self.names;
        let part = |part: &Ident| match part.quote_style {
            None if names.system.ontop.lowers_provenance => part.value.to_lowercase(),
            _ => names.fold(part),
        };
        let parts: Vec<String> = names.qualified(&relation.text).iter().map(part).collect();
        let backslash = if names.system.semantics.has_backslash_escapes { r"\\" } else { r"\" };
        quoted(&parts.join(".").replace('\\', backslash), '\'')
    }
}
