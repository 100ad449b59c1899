//! Holds lenses and constraints as they are written, before any name is resolved.

mod constraints;
mod file;
mod json;

use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, Span};

/// What the user declared about one source, beyond what its database knows.
#[derive(Clone, Debug, Default)]
pub struct Declarations {
    /// Whether a lens or a constraint that does not fit the database is left out with a warning.
    pub skip_invalid: bool,
    pub(crate) lenses: Vec<Lens>,
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) mistakes: Diagnostics,
    pub(crate) warnings: Diagnostics,
}

impl Declarations {
    pub fn add_lenses(&mut self, file: &Arc<SourceFile>) {
        file::parse(file, self);
    }

    pub fn add_constraints(&mut self, file: &Arc<SourceFile>) {
        constraints::parse(file, self);
    }

    /// What is wrong with the files, as far as can be told without the database.
    pub fn mistakes(&self) -> &Diagnostics {
        &self.mistakes
    }
}

/// A name or a piece of SQL, with its place in the file.
#[derive(Clone, Debug)]
pub(crate) struct SpannedText {
    pub text: String,
    pub span: Span,
}

/// A relation's name: its parts joined by dots, each with its quotes.
pub(crate) type Name = SpannedText;

#[derive(Clone, Debug)]
pub(crate) struct Lens {
    pub name: Name,
    pub span: Span,
    /// The lens's definition, or `None` if it has a mistake.
    pub body: Option<Body>,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Sql(SpannedText),
    Basic(Name, Projection),
    /// A join lists each relation with the prefix of its columns.
    Join(Vec<(Name, SpannedText)>, Projection),
    Union {
        relations: Vec<Name>,
        distinct: bool,
        provenance: Option<SpannedText>,
    },
    Flatten(Box<Flatten>),
}

#[derive(Clone, Debug)]
pub(crate) struct Flatten {
    pub base: Name,
    pub array: SpannedText,
    /// The array's declared SQL type, which may be empty.
    pub datatype: String,
    pub kept: Vec<SpannedText>,
    pub element: SpannedText,
    pub position: Option<SpannedText>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Projection {
    /// The added columns, each as its name and its expression.
    pub added: Vec<(SpannedText, SpannedText)>,
    pub hidden: Vec<SpannedText>,
    pub filter: Option<SpannedText>,
}

#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub on: Columns,
    pub kind: Kind,
    /// Whether an unknown relation is only a warning, as it is in Ontop's constraints file.
    pub lenient: bool,
}

/// One or more columns of a relation.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    pub relation: Name,
    pub names: Vec<SpannedText>,
}

/// What a constraint says. Where it names a second relation, both sides have as many columns.
#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Key,
    NotNull,
    Determines(Vec<SpannedText>),
    Within(Columns),
    Disjoint(Columns),
    /// This has no effect, since no IRI is encoded in SQL.
    IriSafe,
}

impl Columns {
    /// Checks that these columns are as many as `own`, the other side of their constraint.
    fn matching(self, own: &Columns) -> Result<Columns, Diagnostic> {
        let (from, to) = (own.names.len(), self.names.len());
        if from == to {
            return Ok(self);
        }
        let message = format!("the two sides have different numbers of columns: {from} and {to}");
        Err(Diagnostic::error(message).at(self.relation.span))
    }
}

#[cfg(test)]
mod tests;
