//! Reads a file of lenses, in Ontop's JSON.

use std::sync::Arc;

use super::json::{Json, Value};
use super::{
    Body, Columns, Constraint, Declarations, Flatten, Kind, Lens, Name, Projection, SpannedText,
};
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, listing};

const TYPES: [&str; 5] = ["SQLLens", "BasicLens", "JoinLens", "UnionLens", "FlattenLens"];

/// The keys that every type of lens has.
const COMMON: [&str; 8] = [
    "type",
    "name",
    "uniqueConstraints",
    "otherFunctionalDependencies",
    "foreignKeys",
    "nonNullConstraints",
    "iriSafeConstraints",
    "disjointnessConstraints",
];

pub(super) fn parse(file: &Arc<SourceFile>, into: &mut Declarations) {
    let Some(json) = into.mistakes.keep(Json::parse(file)) else { return };
    let mut reader = Reader { errors: &mut into.mistakes, constraints: &mut into.constraints };
    let lenses = reader.object(&json, &["relations", "metadata"]).and_then(|()| {
        let lenses =
            reader.field(&json, "relations", |reader, it| reader.errors.keep(it.list()))?;
        Some(lenses.iter().filter_map(|lens| reader.lens(lens)).collect::<Vec<_>>())
    });
    into.lenses.extend(lenses.unwrap_or_default());
}

/// Each method of this reader gives `None` after a mistake, and reads on to find the others.
struct Reader<'a> {
    errors: &'a mut Diagnostics,
    constraints: &'a mut Vec<Constraint>,
}

impl Reader<'_> {
    fn fail<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.errors.push(error);
        None
    }

    /// Checks that `json` is an object, and reports keys that are not among `known`.
    fn object(&mut self, json: &Json, known: &[&str]) -> Option<()> {
        let Value::Object(entries) = &json.value else {
            return self.fail(json.expected(&format!("an object with `{}`", known[0])));
        };
        let mut seen = Vec::new();
        for (key, _) in entries {
            let error = |message: String| Diagnostic::error(message).at(key.span.clone());
            if !known.contains(&&*key.text) {
                let error = error(format!("unknown key `{}`", key.text));
                let error = error.suggest(&key.text, known.iter().copied());
                self.errors.push(error.note(format!("the keys here are {}", listing(known))));
            } else if seen.contains(&&key.text) {
                self.errors.push(error(format!("the key `{}` stands twice", key.text)));
            } else {
                seen.push(&key.text);
            }
        }
        Some(())
    }

    fn field<'j, T>(
        &mut self,
        json: &'j Json,
        key: &str,
        read: impl FnOnce(&mut Self, &'j Json) -> Option<T>,
    ) -> Option<T> {
        let missing = || Diagnostic::error(format!("`{key}` is missing")).at(json.span.clone());
        let value = self.errors.keep(json.get(key).ok_or_else(missing))?;
        read(self, value)
    }

    fn optional<T: Default>(
        &mut self,
        json: &Json,
        key: &str,
        read: impl FnOnce(&mut Self, &Json) -> Option<T>,
    ) -> Option<T> {
        json.get(key).map_or_else(|| Some(T::default()), |value| read(self, value))
    }

    fn each<T>(
        &mut self,
        json: &Json,
        mut read: impl FnMut(&mut Self, &Json) -> Option<T>,
    ) -> Option<Vec<T>> {
        let items = self.errors.keep(json.list())?;
        items.iter().map(|item| read(self, item)).collect::<Vec<_>>().into_iter().collect()
    }

    fn text(&mut self, json: &Json) -> Option<SpannedText> {
        self.errors.keep(json.text())
    }

    fn flag(&mut self, json: &Json) -> Option<bool> {
        self.errors.keep(json.flag())
    }

    /// Reads a string that counts as absent when it is blank.
    fn unless_blank(&mut self, json: &Json) -> Option<Option<SpannedText>> {
        self.text(json).map(|it| (!it.text.trim().is_empty()).then_some(it))
    }

    fn filled(&mut self, json: &Json) -> Option<SpannedText> {
        let empty = || Diagnostic::error("this string is empty").at(json.span.clone());
        self.unless_blank(json)?.or_else(|| self.fail(empty()))
    }

    fn not_empty<T>(&mut self, json: &Json, items: Vec<T>) -> Option<Vec<T>> {
        if items.is_empty() {
            return self.fail(Diagnostic::error("this list is empty").at(json.span.clone()));
        }
        Some(items)
    }

    fn names(&mut self, json: &Json) -> Option<Vec<SpannedText>> {
        let names = self.each(json, Self::filled)?;
        self.not_empty(json, names)
    }

    fn relation(&mut self, json: &Json) -> Option<Name> {
        let parts: Vec<String> = self.names(json)?.into_iter().map(|part| part.text).collect();
        Some(Name { text: parts.join("."), span: json.span.clone() })
    }

    fn relations(&mut self, json: &Json) -> Option<Vec<Name>> {
        let relations = self.each(json, Self::relation)?;
        self.not_empty(json, relations)
    }

    fn lens(&mut self, json: &Json) -> Option<Lens> {
        if !matches!(json.value, Value::Object(_)) {
            return self.fail(json.expected("a lens, which is an object"));
        }
        let name = self.field(json, "name", Self::relation);
        let body = self.body(json);
        let name = name?;
        self.constraints(json, &name);
        Some(Lens { name, span: json.span.clone(), body })
    }

    fn body(&mut self, json: &Json) -> Option<Body> {
        let kind = match json.get("flattenedColumn") {
            // Ontop's tutorial leaves this type out.
            Some(column) if json.get("type").is_none() => {
                SpannedText { text: "FlattenLens".to_owned(), span: column.span.clone() }
            }
            _ => self.field(json, "type", Self::text)?,
        };
        let mut keys = |own: &[&str]| self.object(json, &[own, &COMMON].concat());
        match &*kind.text {
            "SQLLens" | "SQLViewDefinition" => {
                keys(&["query"])?;
                self.field(json, "query", Self::filled).map(Body::Sql)
            }
            "BasicLens" | "BasicViewDefinition" => {
                keys(&["baseRelation", "columns", "filterExpression"])?;
                let base = self.field(json, "baseRelation", Self::relation);
                self.projection(json).zip(base).map(|(shown, base)| Body::Basic(base, shown))
            }
            "JoinLens" | "JoinViewDefinition" => {
                keys(&["join", "columns", "filterExpression"])?;
                let parts = self.field(json, "join", Self::join);
                self.projection(json).zip(parts).map(|(shown, parts)| Body::Join(parts, shown))
            }
            "UnionLens" => {
                keys(&["unionRelations", "makeDistinct", "provenanceColumn"])?;
                let relations = self.field(json, "unionRelations", Self::relations);
                let distinct = self.optional(json, "makeDistinct", Self::flag);
                let provenance = self.optional(json, "provenanceColumn", Self::unless_blank)?;
                Some(Body::Union { relations: relations?, distinct: distinct?, provenance })
            }
            "FlattenLens" | "FlattenedViewDefinition" => {
                keys(&["baseRelation", "flattenedColumn", "columns"])?;
                self.flatten(json).map(|flatten| Body::Flatten(flatten.into()))
            }
            other => {
                let error = Diagnostic::error(format!("unknown type of lens `{other}`"));
                let error = error.suggest(other, TYPES).at(kind.span.clone());
                self.fail(error.note(format!("the types are {}", listing(TYPES))))
            }
        }
    }

    fn flatten(&mut self, json: &Json) -> Option<Flatten> {
        let base = self.field(json, "baseRelation", Self::relation);
        let array = self.field(json, "flattenedColumn", |this, json| {
            this.object(json, &["name", "datatype"])?;
            let name = this.field(json, "name", Self::filled);
            name.zip(this.optional(json, "datatype", Self::unless_blank))
        });
        let (kept, element, position) = self.field(json, "columns", |this, json| {
            this.object(json, &["new", "kept", "position"])?;
            let kept = this.optional(json, "kept", |this, it| this.each(it, Self::filled));
            let element = this.field(json, "new", Self::filled);
            let position = this.optional(json, "position", Self::unless_blank);
            Some((kept?, element?, position?))
        })?;
        let (array, datatype) = array?;
        let datatype = datatype.map(|it| it.text).unwrap_or_default();
        Some(Flatten { base: base?, array, datatype, kept, element, position })
    }

    fn join(&mut self, json: &Json) -> Option<Vec<(Name, SpannedText)>> {
        self.object(json, &["relations", "columnPrefixes"])?;
        let relations = self.field(json, "relations", Self::relations);
        let prefixes = self.field(json, "columnPrefixes", |this, it| this.each(it, Self::text))?;
        let relations = relations?;
        if relations.len() != prefixes.len() {
            let error = Diagnostic::error("a join needs one column prefix for each relation");
            return self.fail(error.at(json.get("columnPrefixes")?.span.clone()));
        }
        Some(relations.into_iter().zip(prefixes).collect())
    }

    fn projection(&mut self, json: &Json) -> Option<Projection> {
        let filter = self.optional(json, "filterExpression", Self::unless_blank);
        let (added, hidden) = self.optional(json, "columns", |this, json| {
            this.object(json, &["added", "hidden"])?;
            let added = this.optional(json, "added", |this, it| this.each(it, Self::column));
            added.zip(this.optional(json, "hidden", |this, it| this.each(it, Self::filled)))
        })?;
        Some(Projection { added, hidden, filter: filter? })
    }

    fn column(&mut self, json: &Json) -> Option<(SpannedText, SpannedText)> {
        self.object(json, &["name", "expression"])?;
        self.field(json, "name", Self::filled).zip(self.field(json, "expression", Self::filled))
    }

    fn constraints(&mut self, json: &Json, lens: &Name) {
        let own = |names| Columns { relation: lens.clone(), names };
        self.added(json, "uniqueConstraints", |this, json| {
            this.object(json, &["determinants", "name", "isPrimaryKey"])?;
            let primary = this.optional(json, "isPrimaryKey", Self::flag);
            let on = own(this.field(json, "determinants", Self::names)?);
            let not_null = primary?.then(|| (on.clone(), Kind::NotNull));
            Some([(on, Kind::Key)].into_iter().chain(not_null).collect())
        });
        self.added(json, "otherFunctionalDependencies", |this, json| {
            this.object(json, &["determinants", "dependents", "name"])?;
            let on = this.field(json, "determinants", Self::names);
            let dependents = this.field(json, "dependents", Self::names)?;
            Some(vec![(own(on?), Kind::Determines(dependents))])
        });
        let pairs = [
            ("foreignKeys", Kind::Within as fn(_) -> _),
            ("disjointnessConstraints", Kind::Disjoint),
        ];
        for (key, kind) in pairs {
            self.added(json, key, |this, json| {
                this.object(json, &["from", "to", "name"])?;
                let on = this.field(json, "from", Self::names).map(own);
                let (target, on) = (this.field(json, "to", Self::target)?, on?);
                let target = this.errors.keep(target.matching(&on))?;
                Some(vec![(on, kind(target))])
            });
        }
        for (key, kind) in
            [("nonNullConstraints", Kind::NotNull), ("iriSafeConstraints", Kind::IriSafe)]
        {
            self.added(json, key, |this, it| {
                Some(vec![(own(vec![this.filled(it)?]), kind.clone())])
            });
        }
    }

    /// Reads each item of `{"added": […]}` under `key`.
    fn added(
        &mut self,
        json: &Json,
        key: &str,
        read: impl Fn(&mut Self, &Json) -> Option<Vec<(Columns, Kind)>>,
    ) {
        let item = |this: &mut Self, json: &Json| {
            for (on, kind) in read(this, json)? {
                this.constraints.push(Constraint { on, kind, lenient: false });
            }
            Some(())
        };
        self.optional(json, key, |this, json| {
            this.object(json, &["added"])?;
            this.optional(json, "added", |this, it| this.each(it, item))
        });
    }

    fn target(&mut self, json: &Json) -> Option<Columns> {
        self.object(json, &["relation", "columns"])?;
        let relation = self.field(json, "relation", Self::relation);
        let names = self.field(json, "columns", Self::names)?;
        Some(Columns { relation: relation?, names })
    }
}
