//! What this crate must know about a database system in order to read and write SQL for it.
//!
//! No system is named here. Each connector supplies its own [`System`], which lists where it
//! departs from [`System::STANDARD`].

use std::fmt;

use sqlparser::dialect::{Dialect, GenericDialect};

use crate::value::Type;

/// How one database system understands the SQL of mappings, lenses and views.
pub struct System {
    /// The name that messages use for the system.
    pub name: &'static str,
    /// The dialect with which sqlparser reads the system's SQL.
    pub parser: &'static (dyn Dialect + Sync),
    pub names: NameRules,
    pub semantics: Semantics,
    /// Writes the SQL of a `FlattenLens`. A system that cannot flatten an array has none.
    pub flatten: Option<fn(&Array<'_>) -> Flattened>,
    /// Tells whether a native type has no `=`, so that UNION cannot compare its values.
    pub lacks_equality: fn(&str) -> bool,
    /// Turns a column of any type into a sort key that ties only for identical values.
    pub total_order: fn(&str) -> String,
    pub ontop: OntopRules,
}

/// How the names of tables and columns are written and compared.
pub struct NameRules {
    /// What the system makes of a name that has no quotes.
    pub folding: Folding,
    /// Tells whether two folded names are the same name.
    pub are_equal: fn(&str, &str) -> bool,
    /// The quote around names in generated mappings and metadata files.
    pub quote: char,
    /// A quote whose content is never taken for a string, even if no such name exists.
    pub strict_quote: char,
    /// The characters other than `"` with which a user may open a quoted name.
    pub other_quotes: &'static [char],
    /// The note that explains why a name was not found, when only its letter case is wrong.
    pub case_note: Option<&'static str>,
    /// Whether the qualifier of a table may have more than one part.
    pub has_nested_schemas: bool,
    /// Whether a repeated column name in a query's result gets a suffix such as `:1`.
    pub numbers_duplicates: bool,
    /// Whether a file's path, in single or double quotes, may stand in the place of a table.
    pub has_file_tables: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Folding {
    Preserve,
    AsciiLower,
    Upper,
}

/// The points on which the meaning of a query differs between systems.
pub struct Semantics {
    /// Whether ontolake runs the queries itself, and so compares texts by code point.
    pub is_local: bool,
    /// Where `*` shows the columns that USING or NATURAL merges.
    pub merged_columns: MergedColumns,
    /// Whether a comma in FROM binds as tightly as JOIN.
    pub comma_is_join: bool,
    /// Whether a WITH query can name itself without the word RECURSIVE.
    pub with_is_recursive: bool,
    /// Whether a session's settings decide if `"x"` is a name and `||` is OR.
    /// Such a system also has `XOR` and the assignment `:=`.
    pub has_sql_modes: bool,
    /// Whether a backslash in a text constant is an escape, or may be one.
    pub has_backslash_escapes: bool,
    pub empty_string_is_null: bool,
    /// Whether a value of any type may stand as a condition.
    pub any_value_is_condition: bool,
    /// Whether `IS NULL` is also true of the date `0000-00-00` in a NOT NULL column.
    pub zero_date_is_null: bool,
    /// Whether `DATE '2024-03-09'` is a literal.
    pub has_date_literals: bool,
    /// Whether `'7'` is read as an exact number where it is compared with one.
    pub reads_quoted_numbers: bool,
    /// Whether a view's definition shows a comparison of two `varchar`s with casts to `text`.
    pub prints_text_casts: bool,
    /// Whether each value has a type of its own, whatever its column declares.
    pub is_dynamically_typed: bool,
    /// Whether a column that is not grouped may stand beside an aggregate.
    pub allows_ungrouped_columns: bool,
    /// Whether a function in the SELECT list may give several rows.
    pub has_set_returning_functions: bool,
    /// Whether a computed decimal may be grouped by more digits than it shows.
    pub hides_decimal_digits: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MergedColumns {
    InPlace,
    FirstInJoinOrder,
    FirstInTableOrder,
}

/// What Ontop does with the system, for the files and the IRIs that must match Ontop's.
pub struct OntopRules {
    /// The `dbmsProductName` of a metadata file.
    pub product_name: &'static str,
    /// The values of a metadata file's `idFactoryType`, of which the first is written.
    pub id_factories: &'static [&'static str],
    /// Whether a provenance column has an unquoted relation name in lower case.
    pub lowers_provenance: bool,
    /// Gives the SQL before and after a value that spells it as Ontop does, if we do otherwise.
    pub spelling: fn(Type) -> Option<(&'static str, &'static str)>,
}

/// The array that a `FlattenLens` takes apart.
///
/// A JSON value that is not an array has no element, and an element of a JSON array is JSON. An
/// element of an SQL array keeps its type.
pub struct Array<'a> {
    /// The qualified and quoted name of the array's column.
    pub sql: &'a str,
    /// The database's name for the column's type.
    pub native_type: &'a str,
    /// The type that the lens declares, in lower case. It may be empty.
    pub declared_type: &'a str,
}

/// The SQL that gives one row for each element of an [`Array`].
pub struct Flattened {
    /// The item of FROM that follows the array's table.
    pub from: String,
    pub element: String,
    /// The element's position, counted from 1.
    pub position: String,
}

impl Flattened {
    /// Reads a FROM item that is called `flat` and has the columns `element` and `place`.
    pub fn from_item(from: String) -> Flattened {
        Flattened { from, element: "flat.element".into(), position: "flat.place".into() }
    }

    /// Uses the standard's UNNEST on the expression `array`.
    pub fn unnest(array: &str) -> Flattened {
        Flattened::from_item(format!("UNNEST({array}) WITH ORDINALITY flat (element, place)"))
    }
}

impl System {
    /// Standard SQL, with names that keep their letter case and are compared without it.
    pub const STANDARD: System = System {
        name: "SQL",
        parser: &GenericDialect,
        names: NameRules {
            folding: Folding::Preserve,
            are_equal: str::eq_ignore_ascii_case,
            quote: '"',
            strict_quote: '"',
            other_quotes: &[],
            case_note: None,
            has_nested_schemas: false,
            numbers_duplicates: false,
            has_file_tables: false,
        },
        semantics: Semantics {
            is_local: false,
            merged_columns: MergedColumns::InPlace,
            comma_is_join: false,
            with_is_recursive: false,
            has_sql_modes: false,
            has_backslash_escapes: false,
            empty_string_is_null: false,
            any_value_is_condition: false,
            zero_date_is_null: false,
            has_date_literals: true,
            reads_quoted_numbers: false,
            prints_text_casts: false,
            is_dynamically_typed: false,
            allows_ungrouped_columns: false,
            has_set_returning_functions: true,
            hides_decimal_digits: false,
        },
        flatten: Some(|array| Flattened::unnest(array.sql)),
        lacks_equality: |_| false,
        total_order: |column| format!("CAST({column} AS VARCHAR)"),
        ontop: OntopRules {
            product_name: "SQL",
            id_factories: &[],
            lowers_provenance: false,
            spelling: |_| None,
        },
    };

    /// Quotes a name for a generated mapping or metadata file.
    pub(crate) fn quote(&self, name: &str) -> String {
        quoted(name, self.names.quote)
    }
}

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// Puts `text` between two of `quote`, which is doubled inside it.
pub fn quoted(text: &str, quote: char) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &format!("{quote}{quote}")))
}

/// Compares two names without regard to the letter case of any alphabet.
pub fn eq_ignore_case(a: &str, b: &str) -> bool {
    if a.is_ascii() { a.eq_ignore_ascii_case(b) } else { a.to_lowercase() == b.to_lowercase() }
}
