//! Defines tables, views and their constraints, as a source describes them.

use std::sync::Arc;

use oxrdf::NamedNodeRef;
use serde::{Deserialize, Serialize};

use crate::diagnostic::Span;
use crate::spatial::Geometry;
use crate::system::System;
use crate::user::{Reads, UserCall};
use crate::value::Type;

#[derive(Clone, Debug)]
pub struct Schema {
    pub system: &'static System,
    /// The schemas in which an unqualified table name is looked up, in order.
    pub search_path: Vec<String>,
    /// Whether the server tells table names apart by letter case.
    pub case_sensitive_tables: bool,
    pub relations: Vec<Arc<Relation>>,
    /// The database's views whose definition may be read, or at least those in use: each one's
    /// query, or its CREATE VIEW statement.
    pub views: Vec<(TableName, String)>,
    pub lenses: Vec<Lens>,
    /// Relations of other sources, by the names that a mapping across sources has for them.
    pub foreign: Vec<(TableName, Arc<Relation>)>,
}

impl Schema {
    pub fn new(
        system: &'static System,
        search_path: Vec<String>,
        relations: Vec<Arc<Relation>>,
    ) -> Schema {
        let (case_sensitive_tables, views, lenses, foreign) = Default::default();
        Schema { system, search_path, case_sensitive_tables, relations, views, lenses, foreign }
    }

    /// Makes a claim of each foreign key of the tables that `is_used` accepts by their names.
    pub fn foreign_key_claims(&self, is_used: impl Fn(&str) -> bool) -> Vec<Claim> {
        let claim = |relation: &Arc<Relation>, key: &ForeignKey| {
            let target = self.relations.iter().find(|it| it.is(&key.target))?;
            let place =
                |name: &String| target.columns.iter().position(|it| it.name() == Some(name));
            let places = key.target_columns.iter().map(place).collect::<Option<_>>()?;
            let (columns, says) = (key.columns.clone(), Claimed::Within(target.clone(), places));
            Some(Claim { span: None, relation: relation.clone(), columns, says })
        };
        let used =
            self.relations.iter().filter(|it| it.target_name().is_some_and(|it| is_used(&it.name)));
        used.flat_map(|it| it.foreign_keys.iter().filter_map(|key| claim(it, key))).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Lens {
    /// The lens as one relation, whose query names no other lens.
    pub relation: Arc<Relation>,
    /// The lens's query, which may name other lenses. It is `None` where taking the lens apart into
    /// its tables would lose a declared constraint.
    pub expansion: Option<String>,
}

/// A table's name as the catalog spells it, without quotes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TableName {
    pub schema: String,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum RelationName {
    /// A table or a database view.
    Table(TableName),
    /// The SQL of a mapping or lens that is passed on as written, without a final `;`.
    /// It may end in a line comment.
    Query(String),
    Service(Arc<Service>),
}

/// A query's SERVICE clause. Its columns are its variables, as encoded terms.
#[derive(Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Service {
    /// The endpoint's URL. Without it, a join must give the values of the column that has no name.
    pub endpoint: Option<String>,
    /// A group of SPARQL, without its braces.
    pub pattern: String,
    /// The variables that each of its solutions binds.
    pub certain: Vec<String>,
    /// Whether a failure gives one solution that binds nothing.
    pub silent: bool,
}

/// A table, view, lens or query. Invariant: `source` and `name` identify it, and it lists only
/// constraints that hold under [`Op::Same`](crate::op::Op::Same).
#[derive(Clone, Debug)]
pub struct Relation {
    pub source: Arc<str>,
    pub name: RelationName,
    /// The name of the lens whose query this is, or the path of the file that it reads. No table
    /// of the source has that name. Its `schema` is empty if the name has one part.
    pub lens: Option<TableName>,
    pub columns: Vec<Arc<Column>>,
    /// The unique keys, as indexes into `columns`. Rows with a NULL in a key may repeat.
    pub keys: Vec<Vec<usize>>,
    pub foreign_keys: Vec<ForeignKey>,
    pub dependencies: Vec<Dependency>,
    /// Each disjointness is listed on both of its relations.
    pub disjoint: Vec<Disjoint>,
    /// The catalog's estimate of the number of rows.
    pub rows: Option<u64>,
}

impl Relation {
    /// Makes a relation of which nothing is known but its columns.
    pub fn new(source: Arc<str>, name: RelationName, columns: Vec<Arc<Column>>) -> Relation {
        let (lens, keys, foreign_keys, dependencies, disjoint, rows) = Default::default();
        Relation { source, name, lens, columns, keys, foreign_keys, dependencies, disjoint, rows }
    }

    /// Copies the relation without any of its constraints, NOT NULL among them.
    pub fn without_constraints(&self) -> Relation {
        let bare =
            |column: &Arc<Column>| Arc::new(Column { nullable: true, ..Column::clone(column) });
        Relation::new(
            self.source.clone(),
            self.name.clone(),
            self.columns.iter().map(bare).collect(),
        )
    }

    /// Records the catalog's estimate of the number of distinct values in a column.
    pub fn set_distinct(&mut self, column: &str, count: u64) {
        if let Some(column) = self.columns.iter_mut().find(|it| it.name() == Some(column)) {
            Arc::make_mut(column).distinct = Some(count).filter(|count| *count > 0);
        }
    }

    /// The name by which constraints of the same source refer to this table, view or lens.
    pub fn target_name(&self) -> Option<&TableName> {
        match &self.name {
            RelationName::Table(name) => Some(name),
            RelationName::Query(_) | RelationName::Service(_) => self.lens.as_ref(),
        }
    }

    pub fn reads_of_user(&self) -> Reads {
        if let RelationName::Query(sql) = &self.name { Reads::of(sql) } else { Reads::Nothing }
    }

    /// Whether this is the `target` of a constraint of the same source.
    pub fn is(&self, target: &TableName) -> bool {
        self.target_name() == Some(target)
    }
}

/// Two rows that are the same in `determinants`, with no NULL there, are in each of `dependents`
/// the same or both NULL. Nothing is said of a row with a NULL in a determinant, and unlike
/// under a key, rows may repeat.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dependency {
    /// Indexes into the relation's columns. There is always at least one.
    pub determinants: Vec<usize>,
    pub dependents: Vec<usize>,
}

/// No row with no NULL in `columns` has a row in `target` with the same values. So a join that
/// equates every pair is empty, while rows with a NULL in these columns may be in both.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disjoint {
    /// Indexes into the relation's columns. There is always at least one.
    pub columns: Vec<usize>,
    /// The other table, view or lens, which may be this one. [`Relation::is`] recognises it.
    pub target: TableName,
    /// The names of the target's columns, each of the same [`Type`] as its counterpart.
    pub target_columns: Vec<String>,
}

/// Each row with no NULL in `columns` has a row in `target` with the same values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ForeignKey {
    pub columns: Vec<usize>,
    /// The referenced table, view or lens. `target_columns` need not be a key of it.
    pub target: TableName,
    /// The names of the target's columns, each of the same [`Type`] as its counterpart.
    pub target_columns: Vec<String>,
}

/// A constraint that the user declared, and that no database enforces.
#[derive(Clone, Debug)]
pub struct Claim {
    /// Where the constraint is declared, unless that is in the database's own catalog.
    pub span: Option<Span>,
    pub relation: Arc<Relation>,
    pub columns: Vec<usize>,
    pub says: Claimed,
}

#[derive(Clone, Debug)]
pub enum Claimed {
    Key,
    NotNull,
    /// The columns determine these others, as in a [`Dependency`].
    Determines(Vec<usize>),
    /// The columns refer to these of the other relation, as in a [`ForeignKey`].
    Within(Arc<Relation>, Vec<usize>),
    /// The columns share no values with these of the other relation, as in a [`Disjoint`].
    Disjoint(Arc<Relation>, Vec<usize>),
}

/// Where a column's value comes from. Within a relation, this identifies the column.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ColumnSql {
    /// A stored column, as the catalog spells it.
    Named(String),
    /// A mapping's expression over one row, in the source's own SQL and with its meaning.
    Native(Vec<NativePiece>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum NativePiece {
    Sql(String),
    /// The name of a stored column, to be qualified and quoted.
    Column(String),
}

#[derive(Clone, Debug)]
pub struct Column {
    pub sql: ColumnSql,
    pub ty: Type,
    /// The natural RDF datatype (R2RML §10.2). It may say more than `ty`: a TIME column is `Text`
    /// and `xsd:time`, and a boolean that is stored as a number is `Int` and `xsd:boolean`.
    pub datatype: NamedNodeRef<'static>,
    /// What the database's own type is, for a column that is read as its text.
    pub printed: Option<Printed>,
    pub geometry: Option<Geometry>,
    /// The call that a native column consists of, if that is all that it does.
    pub user_call: Option<UserCall>,
    pub nullable: bool,
    /// Whether the database's own `=` is [`Op::Same`](crate::op::Op::Same) here, against a constant
    /// of type `ty` and against another such column of that type.
    pub exact_equality: bool,
    /// Whether values that the database tells apart are never [`Op::Same`](crate::op::Op::Same), so
    /// that its DISTINCT and GROUP BY make keys here.
    pub faithful: bool,
    /// Whether every value is [`Op::Valid`](crate::op::Op::Valid).
    pub always_valid: bool,
    /// The most fractional digits that a `Decimal` has, where that is declared. It is also set for
    /// a timestamp that may have more than [`USUAL_TIME_SCALE`](crate::value::USUAL_TIME_SCALE).
    pub scale: Option<u32>,
    /// The database's name for the type. Only its dialect interprets it.
    pub native_type: String,
    /// The database's name for the collation. Only its dialect interprets it.
    pub collation: Option<String>,
    /// The catalog's estimate of the number of distinct values in the column.
    pub distinct: Option<u64>,
    /// An estimate of the least and the greatest value: a number as itself, a date in days since
    /// 1970, and a timestamp in microseconds since then.
    pub range: Option<(f64, f64)>,
    /// Whether it is never NULL, and one descent of an index finds the next value above any other.
    pub leads_index: bool,
}

/// A database type whose values are read as the text that the database prints. It decides what a
/// value becomes when a mapping declares another datatype than `xsd:string`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Printed {
    /// An amount with its currency's symbol. A cast to NUMERIC gives the number.
    Money,
    /// A length of time, such as `1 day 03:00:00`.
    Interval,
    /// A string of binary digits.
    Bits,
    /// A text that spaces fill up to a fixed length.
    Padded,
    Uuid,
}

impl Column {
    /// Makes a nullable stored column of which nothing else is known.
    pub fn new(name: impl Into<String>, ty: Type) -> Column {
        use oxrdf::vocab::xsd;
        Column {
            sql: ColumnSql::Named(name.into()),
            ty,
            datatype: match ty {
                Type::Bool => xsd::BOOLEAN,
                Type::Int => xsd::INTEGER,
                Type::Decimal => xsd::DECIMAL,
                Type::Double => xsd::DOUBLE,
                Type::Text => xsd::STRING,
                Type::Date => xsd::DATE,
                Type::Timestamp | Type::Instant => xsd::DATE_TIME,
            },
            printed: None,
            geometry: None,
            user_call: None,
            nullable: true,
            exact_equality: false,
            faithful: false,
            always_valid: matches!(ty, Type::Bool | Type::Int | Type::Double | Type::Text),
            scale: None,
            native_type: String::new(),
            collation: None,
            distinct: None,
            range: None,
            leads_index: false,
        }
    }

    /// A native column of type `ty`, which the database computes from this one with the SQL
    /// `before` and `after` it. That SQL gives NULL only for NULL.
    pub fn wrapped(&self, before: &str, after: &str, ty: Type) -> Column {
        let mut pieces = match &self.sql {
            ColumnSql::Named(name) => vec![NativePiece::Column(name.clone())],
            ColumnSql::Native(pieces) => pieces.clone(),
        };
        pieces.insert(0, NativePiece::Sql(before.to_owned()));
        pieces.push(NativePiece::Sql(after.to_owned()));
        Column { sql: ColumnSql::Native(pieces), nullable: self.nullable, ..Column::new("", ty) }
    }

    pub fn reads_of_user(&self) -> Reads {
        let ColumnSql::Native(pieces) = &self.sql else { return Reads::Nothing };
        let reads = |piece: &NativePiece| match piece {
            NativePiece::Sql(sql) => Reads::of(sql),
            NativePiece::Column(_) => Reads::Nothing,
        };
        pieces.iter().map(reads).max().unwrap_or_default()
    }

    pub fn name(&self) -> Option<&str> {
        match &self.sql {
            ColumnSql::Named(name) => Some(name),
            ColumnSql::Native(_) => None,
        }
    }
}
