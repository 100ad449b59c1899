//! Generates random forms, values and arrays, most of them at some edge.

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::compute::nullif;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::temporal::Epoch;
use ontolake_connectors::arrow_types::{Reader, array_of};
use ontolake_sparql::eval::{parse_decimal, spell_decimal};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const INTS: [i64; 12] =
    [0, 1, -1, 2, 7, -100, 1 << 31, (1 << 53) + 1, 1 << 62, -(1 << 62), i64::MAX, i64::MIN];
const DOUBLES: [f64; 11] = [
    0.0,
    -0.0,
    1.0,
    -1.5,
    80.25,
    1e21,
    5e-324,
    f64::MIN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
];
const TEXTS: [&str; 16] = [
    "",
    "a",
    "ab",
    "a\0",
    "b a/c",
    "twelve bytes",
    "twelve bytes!",
    "twelve bytes?",
    "http://example.com/a",
    "x+y:z",
    "é",
    "Straße",
    "ΟΔΟΣ ΟΔΟΣ",
    "İi",
    "日本語のテキスト",
    "ab😀ab",
];
const DAYS: [&str; 12] = [
    "1970-01-01",
    "1969-12-31",
    "2000-02-29",
    "2024-03-09",
    "1900-03-01",
    "0000-01-01",
    "0000-02-29",
    "-0001-12-31",
    "-0004-02-29",
    "-4713-11-24",
    "10000-01-01",
    "290000-12-31",
];
const FINE_TIMESTAMPS: [&str; 5] = [
    "1677-09-21T00:12:43.145224192",
    "1969-12-31T23:59:59.999999999",
    "1970-01-01T00:00:00",
    "1970-01-01T00:00:00.000000001",
    "2262-04-11T23:47:16.854775807",
];
const TIMES: [&str; 4] = ["00:00:00", "08:05:00.25", "23:59:59.999999", "12:30:07.000001"];
/// The digits before and after the point, around the limits of each integer.
const DIGITS: [(u32, u32); 14] = [
    (1, 0),
    (0, 2),
    (3, 1),
    (13, 2),
    (18, 0),
    (9, 9),
    (0, 18),
    (19, 0),
    (18, 20),
    (36, 2),
    (38, 0),
    (39, 0),
    (30, 40),
    (76, 0),
];

pub struct Random(StdRng);

impl Random {
    pub fn new(seed: u64) -> Random {
        Random(StdRng::seed_from_u64(seed))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn form(&mut self, ty: Type) -> ColumnType {
        match ty {
            _ if self.one_in(4) => ColumnType::general(ty),
            Type::Decimal => {
                let (size, scale) = self.pick(&DIGITS);
                ColumnType::decimal(size, scale)
            }
            Type::Timestamp | Type::Instant if self.one_in(3) => ColumnType::nanoseconds(ty),
            _ => ColumnType::temporal(ty, self.pick(&[Epoch::Unix, Epoch::Postgres])),
        }
    }

    /// Picks a value of the form. Only if `is_odd` may it be invalid or use the whole range.
    pub fn value(&mut self, form: &ColumnType, is_odd: bool) -> Value {
        let spelled = |text: &str| Value::Spelled(form.ty, text.into());
        let is_special = is_odd && self.one_in(6);
        match form.ty {
            Type::Bool => Value::Bool(self.one_in(2)),
            Type::Int if is_odd => Value::Int(self.pick(&INTS)),
            Type::Int => Value::Int(self.below(40) as i64 - 20),
            Type::Double => Value::Double(self.pick(&DOUBLES)),
            Type::Text => Value::text(self.pick(&TEXTS)),
            Type::Decimal if is_special && form.is_spelled() => {
                spelled(self.pick(&["NaN", "Infinity", "-Infinity", "n/a", "1.50"]))
            }
            Type::Decimal if is_special => spelled("NaN"),
            Type::Decimal => {
                let (size, scale) = form.digits().unwrap_or((45, 45));
                spelled(&self.decimal(size as usize, scale as usize, is_odd))
            }
            ty if form.is_in_nanoseconds() => {
                let zone = if ty == Type::Instant { "Z" } else { "" };
                spelled(&format!("{}{zone}", self.pick(&FINE_TIMESTAMPS)))
            }
            _ if is_special && self.one_in(2) => spelled(self.pick(&["infinity", "-infinity"])),
            ty => {
                let day = match (is_special, ty, &form.data_type) {
                    (true, ..) if form.is_spelled() => self.pick(&["0000-00-00", "2023-02-30"]),
                    (true, Type::Date, _) => "5874897-12-31",
                    (true, _, arrow::datatypes::DataType::Int64) => "294276-12-31",
                    _ => self.pick(&DAYS),
                };
                match ty {
                    Type::Date => spelled(day),
                    Type::Timestamp => spelled(&format!("{day}T{}", self.pick(&TIMES))),
                    _ => spelled(&format!("{day}T{}Z", self.pick(&TIMES))),
                }
            }
        }
    }

    fn decimal(&mut self, size: usize, scale: usize, is_odd: bool) -> String {
        let alphabet = self.pick(&["9", "05", "0123456789"]);
        let mut digits = |most: usize| -> String {
            let count = match is_odd {
                true if self.one_in(2) => most,
                true => self.below(most + 1),
                false => self.below(most.min(2) + 1),
            };
            (0..count).map(|_| char::from(self.pick(alphabet.as_bytes()))).collect()
        };
        let unsigned = format!("0{}.{}", digits(size), digits(scale));
        spell_decimal(&parse_decimal(&format!("{}{unsigned}", self.pick(&["", "-"]))).unwrap())
    }

    pub fn constant(&mut self, ty: Type) -> Value {
        let (form, is_odd) = (self.form(ty), self.one_in(3));
        if self.one_in(12) { Value::Null(ty) } else { self.value(&form, is_odd) }
    }

    /// Makes an array and its values. It may be a slice, and have other values under its NULLs.
    pub fn column(&mut self, form: &ColumnType, rows: usize) -> (ArrayRef, Vec<Value>) {
        let (skipped, is_odd) = (self.pick(&[0, 0, 3, 67]), self.one_in(2));
        let pool: Vec<Value> = (0..12).map(|_| self.value(form, is_odd)).collect();
        let mut values: Vec<Value> = (0..skipped + rows).map(|_| self.pick(&pool)).collect();
        let mut array = array_of(form, values.iter()).unwrap();
        if let one_in @ 1.. = self.pick(&[0, 0, 0, 5, 5, 5, 2, 1]) {
            let nulls: Vec<bool> = values.iter().map(|_| self.one_in(one_in)).collect();
            for (value, _) in values.iter_mut().zip(&nulls).filter(|(_, is_null)| **is_null) {
                *value = Value::Null(form.ty);
            }
            array = nullif(&array, &BooleanArray::from(nulls)).unwrap();
        }
        (array.slice(skipped, rows), values.split_off(skipped))
    }
}

/// Reads the values of an array, which must be in the given form.
pub fn read(form: &ColumnType, array: &dyn Array) -> Vec<Value> {
    assert_eq!(*array.data_type(), form.data_type);
    let reader = Reader::new(form.ty, array).unwrap();
    (0..array.len()).map(|row| reader.value(row)).collect()
}
