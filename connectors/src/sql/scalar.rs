//! Defines [`Scalar`], a rendered expression with what is known of its values.

use std::sync::Arc;

use ontolake_catalog::schema::Column;
use ontolake_catalog::spatial::GeometryType;
use ontolake_catalog::value::{Type, Value};

/// The size of a text or number on which nothing sets a limit.
pub(crate) const UNBOUNDED: u32 = u32::MAX;

/// An expression in one dialect.
///
/// Invariant: `sql` needs no parentheses as an operand, and unless it is a
/// constant, the database's `=`, DISTINCT and GROUP BY on it go by spelling.
#[derive(Clone, Debug)]
pub struct Scalar {
    pub(crate) sql: Arc<str>,
    pub(crate) ty: Type,
    pub(crate) bounds: Bounds,
    pub(crate) constant: Option<Value>,
    pub(crate) stored: Option<Arc<Stored>>,
    pub(crate) scaled: Option<Arc<Scaled>>,
    /// The declared type of a column whose stored form is a shape of the database's own.
    pub(crate) geometry: Option<GeometryType>,
    /// A form that plans better and is true in the same rows, which is enough for WHERE and ON.
    pub(crate) filter: Option<Arc<str>>,
    /// The SQL of a test that adds nothing to a conjunction with this one.
    pub(crate) implies: Option<Arc<str>>,
    /// For a test of validity, the SQL of the tests of which it is the conjunction. Nearly every
    /// row passes them, so they are best made last.
    pub(crate) validity: Option<Arc<[Arc<str>]>>,
    /// Whether the value is never NULL, unless an outer join pads it.
    pub(crate) not_null: bool,
    /// Whether the value is known not to be NULL in the rows that a query sorts.
    pub(crate) is_bound: bool,
    /// Whether it is the column of a few rows, so that a costly conversion of it pays.
    pub(crate) has_few_rows: bool,
    /// Whether it is a test of the form `IN (SELECT …)`.
    pub(crate) is_membership: bool,
    pub(crate) aggregated: bool,
    pub(crate) depth: usize,
    /// How many columns it mentions once the database has merged the subqueries below it.
    pub(crate) weight: usize,
}

/// A decimal as the product of a whole number and a positive constant. An aggregate of the whole
/// numbers is multiplied once, and not for each row.
#[derive(Clone, Debug)]
pub(crate) struct Scaled {
    pub whole: String,
    pub factor: String,
}

impl Scaled {
    pub fn sql(&self) -> String {
        format!("({} * {})", self.whole, self.factor)
    }
}

/// A value as its table holds it, which is the form that an index covers.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub sql: String,
    /// Stored forms of one family can be compared, and are equal wherever they are the same.
    pub family: Option<String>,
    /// Whether two stored forms are equal only where the values are the same.
    pub exact: bool,
    /// Whether the stored forms also sort as their values do.
    pub ordered: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    /// The most characters of a text, or digits of a number before its point. A decimal that may
    /// be infinite has no bound. For a double, this bounds the values that are finite.
    pub size: u32,
    /// The most digits after the point. For a double, it is the place of the first nonzero digit.
    pub scale: u32,
    /// Whether every value is valid and, for a double, not NaN.
    pub always_valid: bool,
    /// Whether it can only be fetched, as a 32-bit float that gets its value when it is decoded.
    pub fetch_only: bool,
    /// Whether it is a double that may be the negative zero. The sign of a zero in SQL says
    /// nothing, since a table's negative zero stands for zero. So it may be compared and added up,
    /// but not read, spelled, grouped by or divided by.
    pub negative_zero: bool,
}

impl Bounds {
    pub fn new(size: u32, scale: u32) -> Bounds {
        Bounds { size, scale, always_valid: true, fetch_only: false, negative_zero: false }
    }

    /// Whether a double holds every number within these bounds without overflow or underflow.
    pub fn fits_double(self) -> bool {
        self.size.max(self.scale) < 300
    }

    pub fn of_type(ty: Type) -> Bounds {
        match ty {
            Type::Int => Bounds::new(19, 0),
            Type::Decimal | Type::Double => Bounds::new(UNBOUNDED, UNBOUNDED),
            Type::Text => Bounds::new(UNBOUNDED, 0),
            _ => Bounds::new(0, 0),
        }
    }

    pub fn of_value(value: &Value) -> Bounds {
        let count = |n: usize| u32::try_from(n).unwrap_or(UNBOUNDED);
        match value {
            Value::Null(_) | Value::Bool(_) => Bounds::new(0, 0),
            Value::Int(n) => Bounds::new(n.unsigned_abs().checked_ilog10().unwrap_or(0) + 1, 0),
            Value::Double(x) => {
                let power = if x.is_finite() && *x != 0.0 { x.abs().log10() } else { 0.0 };
                let bounds = Bounds::new(power.ceil() as u32, (-power).ceil() as u32);
                let negative_zero = *x == 0.0 && x.is_sign_negative();
                Bounds { always_valid: !x.is_nan(), negative_zero, ..bounds }
            }
            Value::Spelled(Type::Text, text) => Bounds::new(count(text.chars().count()), 0),
            Value::Spelled(Type::Decimal, text) if text.ends_with("Infinity") => {
                Bounds { always_valid: false, ..Bounds::new(UNBOUNDED, 0) }
            }
            Value::Spelled(Type::Decimal, text) => {
                let digits = text.trim_start_matches('-');
                let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
                let always_valid = crate::spell::is_decimal(text);
                Bounds { always_valid, ..Bounds::new(count(whole.len()), count(fraction.len())) }
            }
            Value::Spelled(ty, text) => Bounds {
                always_valid: crate::spell::moment(*ty, text).is_some(),
                ..Bounds::new(0, 0)
            },
        }
    }

    /// The bounds of a value that may come from either.
    pub fn either(self, other: Bounds) -> Bounds {
        Bounds {
            size: self.size.max(other.size),
            scale: self.scale.max(other.scale),
            always_valid: self.always_valid && other.always_valid,
            fetch_only: self.fetch_only || other.fetch_only,
            negative_zero: self.negative_zero || other.negative_zero,
        }
    }
}

impl Scalar {
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether a statement can give it as a column. A driver reads every zero without its sign.
    pub fn is_readable(&self) -> bool {
        !self.bounds.negative_zero
    }

    /// Tells a sort that no row has NULL here, so that it may use any index on the column.
    pub fn bound(self) -> Scalar {
        Scalar { is_bound: true, ..self }
    }

    /// Marks a column of a few rows, whose values are to be looked up in an index.
    pub fn of_few_rows(self) -> Scalar {
        Scalar { has_few_rows: true, ..self }
    }

    pub(crate) fn new(sql: impl Into<Arc<str>>, ty: Type, bounds: Bounds) -> Scalar {
        Scalar {
            sql: sql.into(),
            ty,
            bounds,
            constant: None,
            stored: None,
            scaled: None,
            geometry: None,
            filter: None,
            implies: None,
            validity: None,
            not_null: false,
            is_bound: false,
            has_few_rows: false,
            is_membership: false,
            aggregated: false,
            depth: 1,
            weight: 1,
        }
    }

    /// Makes the scalar of a column that `sql` reads from its `stored` form.
    pub(crate) fn of_column(sql: String, column: &Column, stored: Stored) -> Scalar {
        let bounds = Bounds { always_valid: column.always_valid, ..Bounds::of_type(column.ty) };
        Scalar {
            stored: Some(Arc::new(stored)),
            not_null: !column.nullable,
            ..Scalar::new(sql, column.ty, bounds)
        }
    }

    /// Makes the scalar of an expression over `args`, whose depth and weight it adds up.
    pub(crate) fn over<'a>(
        sql: String,
        ty: Type,
        bounds: Bounds,
        args: impl IntoIterator<Item = &'a Scalar>,
    ) -> Scalar {
        let mut result = Scalar { weight: 0, ..Scalar::new(sql, ty, bounds) };
        for arg in args {
            result.weight += if arg.constant.is_some() { 0 } else { arg.weight };
            result.aggregated |= arg.aggregated;
            result.depth = result.depth.max(arg.depth + 3);
        }
        result
    }

    pub(crate) fn predicate<'a>(sql: String, args: impl IntoIterator<Item = &'a Scalar>) -> Scalar {
        Scalar::over(sql, Type::Bool, Bounds::of_type(Type::Bool), args)
    }

    pub(crate) fn as_filter(&self) -> &str {
        self.filter.as_deref().unwrap_or(&self.sql)
    }

    /// The stored form, if it can stand in for this value in an equality.
    pub(crate) fn comparable(&self) -> Option<&Stored> {
        self.stored.as_deref().filter(|stored| stored.family.is_some())
    }

    /// Whether it is a constant that is valid, and neither NULL nor NaN.
    pub(crate) fn is_valid_constant(&self) -> bool {
        self.constant.is_some() && self.not_null && self.bounds.always_valid
    }

    pub(crate) fn is_constant(&self, truth: bool) -> bool {
        self.constant == Some(Value::Bool(truth))
    }
}

impl std::fmt::Display for Scalar {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.sql)
    }
}

impl Stored {
    /// Makes a stored form that only the mapping's own conditions may compare.
    pub fn opaque(sql: &str) -> Stored {
        Stored { sql: sql.to_owned(), family: None, exact: false, ordered: false }
    }

    pub fn comparable(sql: &str, family: impl Into<String>, exact: bool) -> Stored {
        Stored { sql: sql.to_owned(), family: Some(family.into()), exact, ordered: false }
    }
}
