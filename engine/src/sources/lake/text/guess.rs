//! Infers a column's type from its values. Where two readings fit and differ, it refuses.

use arrow::datatypes::Field;
use chrono::Timelike;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use ontolake_connectors::arrow_types;

use super::cells::{Cells, FORMULA_ERRORS, Syntax, has_unit};
use super::record::Written;
use super::spelling::{Moment, Number, Order, is_special, moment, number, truth};
use crate::sources::lake::{Result, fault};

const POINTS: [char; 2] = ['.', ','];
const ORDERS: [Order; 2] = [Order::DayFirst, Order::MonthFirst];
const MOST_DIGITS: usize = 38;
/// This many values are enough to tell that a column is text.
pub(super) const FIRST_VALUES: usize = 100;
/// A decimal gets this many fractional digits if some rows were not looked at.
const SPARE_SCALE: usize = 12;

/// The values of a column so far, read as numbers with one decimal mark.
#[derive(Clone, Debug, Default)]
struct Numbers {
    whole: usize,
    scale: usize,
    is_huge: bool,
    is_floating: bool,
    /// Whether some values have a `.` or `,` between their thousands.
    is_grouped: bool,
    /// Whether some values look like codes, as `007` and `+4930` do.
    has_codes: bool,
    /// Whether some values, such as `12E3` or `123 456`, are codes unless others have a fraction.
    is_doubtful: bool,
    /// The number of values that could not stand in a column of percentages.
    count: usize,
    /// The currency sign of the values, or `%`.
    unit: Option<char>,
}

/// A place in a file, and the value there.
type Example = Option<(String, String)>;

#[derive(Clone, Debug)]
pub(super) struct TypeInference {
    pub name: String,
    /// The number of values that the column has had, apart from NULL.
    pub values: usize,
    is_bool: bool,
    /// The reading with each of [`POINTS`], as long as all values can be read with it.
    numbers: [Option<Numbers>; 2],
    /// A value that the two decimal marks read differently.
    marked: Example,
    /// For each of [`ORDERS`], whether all values can be read in it.
    orders: [bool; 2],
    /// A value that the two orders read differently. `vague` is one that lacks its century.
    turned: Example,
    vague: Example,
    times: usize,
    zones: usize,
    is_formatted: bool,
    has_nanoseconds: bool,
    /// The number of values that fit no reading of the others. `stray` is the first of them.
    outliers: usize,
    stray: Example,
    /// Whether one of those values looks like a code, such as `12a` or `X`.
    has_coded_stray: bool,
    /// A spreadsheet's error, which is read as NULL.
    formula_error: Example,
}

impl TypeInference {
    pub fn new(name: &str) -> TypeInference {
        TypeInference {
            name: name.to_owned(),
            values: 0,
            is_bool: true,
            numbers: [Some(Numbers::default()), Some(Numbers::default())],
            marked: None,
            orders: [true; 2],
            turned: None,
            vague: None,
            times: 0,
            zones: 0,
            is_formatted: true,
            has_nanoseconds: false,
            outliers: 0,
            stray: None,
            has_coded_stray: false,
            formula_error: None,
        }
    }

    /// Takes one more value into account. `place` tells where the value stands in its file.
    pub fn add(&mut self, text: &str, written: Written, cells: &Cells, place: &dyn Fn() -> String) {
        if self.values >= FIRST_VALUES && self.is_mostly_text() {
            return;
        }
        let text = text.trim();
        let example = || Some((place(), text.to_owned()));
        if cells.is_null(text, false) {
            if self.formula_error.is_none() && FORMULA_ERRORS.contains(&text) {
                self.formula_error = example();
            }
            return;
        }
        self.values += 1;
        let is_bool = self.is_bool && written != Written::String && truth(text).is_some();
        let numbers = [0, 1].map(|at| {
            let is_allowed =
                written == Written::Cell || written == Written::Bare && POINTS[at] == '.';
            self.numbers[at].as_ref().filter(|_| is_allowed)?.read(text, POINTS[at])
        });
        let declared = cells.formatted(text).filter(|_| self.orders != [false; 2]);
        let moments = [0, 1]
            .map(|at| self.orders[at].then(|| declared.or_else(|| moment(text, ORDERS[at])))?);
        let fits = is_bool || numbers.iter().any(Option::is_some) || moments != [None; 2];
        // JSON says what each value is, so there a value of another kind makes the column text.
        if !fits && written == Written::Cell {
            self.outliers += 1;
            self.has_coded_stray |= is_code(text);
            self.stray = self.stray.take().or_else(example);
            return;
        }

        self.is_bool = is_bool;
        if self.marked.is_none() && written == Written::Cell && text.contains(POINTS) {
            self.marked = example();
        }
        for (all, number) in self.numbers.iter_mut().zip(numbers) {
            *all = all.take().zip(number).map(|(all, number)| all.with(&number, written));
        }
        self.is_formatted &= declared.is_some();
        self.add_moments(moments, &example);
    }

    fn add_moments(&mut self, [a, b]: [Option<Moment>; 2], example: &dyn Fn() -> Example) {
        self.orders = [a.is_some(), b.is_some()];
        let Some(moment) = a.or(b) else { return };
        self.times += usize::from(moment.has_time);
        self.zones += usize::from(moment.has_zone);
        self.has_nanoseconds |= !moment.at.nanosecond().is_multiple_of(1000);
        if self.turned.is_none() && a != b {
            self.turned = example();
        }
        if self.vague.is_none() && moment.is_vague {
            self.vague = example();
        }
    }

    fn is_mostly_text(&self) -> bool {
        let has_reading =
            self.is_bool || self.orders != [false; 2] || self.numbers.iter().any(Option::is_some);
        !has_reading || 2 * self.outliers >= self.values
    }

    /// Returns what the user should know of a column whose type was inferred as `syntax`.
    pub fn warning(&self, syntax: &Syntax) -> Option<Diagnostic> {
        let (name, is_text) = (&self.name, syntax.field.data_type().is_string());
        let ((place, value), what) = match (&self.stray, &self.formula_error) {
            (Some(stray), _) if !is_text => (
                stray,
                format!("does not fit column `{name}`, so a query that reads the column fails"),
            ),
            (Some(stray), _) if self.outliers == 1 && !self.is_mostly_text() => {
                (stray, format!("makes column `{name}` text, though the rest of it is not"))
            }
            (_, Some(error)) if !is_text => (error, format!("in column `{name}` is read as NULL")),
            _ => return None,
        };
        let warning = Diagnostic::warning(format!("{place}: `{value}` {what}"));
        Some(warning.hint(format!("correct it, or set the table's `null` or `types.{name}`")))
    }

    /// Returns the decimal mark, if this column alone shows it.
    pub fn point(&self) -> Option<char> {
        let mut readings = POINTS
            .into_iter()
            .zip(&self.numbers)
            .filter_map(|(point, all)| Some((point, all.as_ref()?)));
        let (point, all) = readings.next().filter(|_| readings.next().is_none())?;
        (all.scale > 0 && !all.has_codes && !self.is_mostly_text()).then_some(point)
    }

    /// Returns the order of day and month, if this column alone shows it.
    pub fn order(&self) -> Option<Order> {
        (self.orders[0] != self.orders[1] && !self.is_mostly_text())
            .then(|| ORDERS[usize::from(self.orders[1])])
    }

    pub fn settle(&self, declared: Option<Type>, file: &Conventions) -> Result<Syntax> {
        let syntax = |data_type, point, order| Syntax {
            field: Field::new(&self.name, data_type, true),
            point,
            order,
            unit: self.numbers.iter().flatten().find_map(|all| all.unit),
        };
        let fine = self.has_nanoseconds.then_some(FINEST_TIME_SCALE);
        let plain =
            |ty| syntax(arrow_types::natural_type(ty, fine), file.point.unwrap_or('.'), file.order);
        let is_date =
            self.orders != [false; 2] && [0, self.values - self.outliers].contains(&self.zones);
        let ty = match declared {
            Some(ty) => ty,
            None if self.is_mostly_text() => Type::Text,
            None if self.is_bool && self.outliers > 0 => Type::Text,
            None if self.is_bool => Type::Bool,
            None if !is_date || !self.is_formatted && self.numbers.iter().any(Option::is_some) => {
                Type::Decimal
            }
            None if self.zones > 0 => Type::Instant,
            None if self.times > 0 => Type::Timestamp,
            None => Type::Date,
        };
        Ok(match ty {
            Type::Text | Type::Bool => plain(ty),
            Type::Date | Type::Timestamp | Type::Instant => {
                Syntax { order: self.settle_order(file)?, ..plain(ty) }
            }
            _ => match self.settle_point(declared.is_some(), file)? {
                None => plain(declared.unwrap_or(Type::Text)),
                Some((point, all)) => {
                    let spare = if file.is_whole { 0 } else { SPARE_SCALE };
                    let fits = all.whole + all.scale <= MOST_DIGITS;
                    let scale = all.scale.max(spare.min(MOST_DIGITS.saturating_sub(all.whole + 3)));
                    let ty = declared.unwrap_or(match all.scale {
                        _ if all.is_floating => Type::Double,
                        0 if self.has_coded_stray => Type::Text,
                        0 if !all.is_huge => Type::Int,
                        _ if fits => Type::Decimal,
                        _ => Type::Text,
                    });
                    syntax(arrow_types::natural_type(ty, Some(scale as u32)), point, None)
                }
            },
        })
    }

    fn settle_point(
        &self,
        is_declared: bool,
        file: &Conventions,
    ) -> Result<Option<(char, &Numbers)>> {
        let reading = |at: usize| {
            let is_number = |all: &&Numbers| {
                // An address such as 192.168.100.200 is no number, unless the file shows so.
                let is_dotted = at == 1
                    && all.is_grouped
                    && file.point != Some(',')
                    && self.numbers[0].is_none();
                is_declared
                    || !all.has_codes
                        && all.whole + all.scale > 0
                        && (all.scale > 0 || !all.is_doubtful && !is_dotted)
            };
            let is_allowed = file.declared_point.is_none_or(|point| point == POINTS[at])
                || self.marked.is_none();
            Some((POINTS[at], self.numbers[at].as_ref().filter(is_number).filter(|_| is_allowed)?))
        };
        let (Some(dot), Some(comma), Some((place, value))) = (reading(0), reading(1), &self.marked)
        else {
            return Ok(reading(0).or(reading(1)));
        };
        match file.point {
            Some(point) => Ok(Some(if point == '.' { dot } else { comma })),
            None if !file.has_free_commas && !dot.1.is_grouped => Ok(Some(dot)),
            None => {
                let name = &self.name;
                let error = fault(format_args!(
                    "{place}: column `{name}` has `{value}`, which may have a fraction or thousands"
                ));
                Err(error.hint(format!(
                    "set the table's `decimal` to \".\" or \",\", or `types.{name}` to \"text\""
                )))
            }
        }
    }

    fn settle_order(&self, file: &Conventions) -> Result<Option<Order>> {
        let order = self.order().or(file.order);
        let (why, (place, value)) = match (&self.vague, &self.turned) {
            _ if self.orders == [false; 2] => return Ok(order),
            (Some(example), _) => ("whose year has two digits", example),
            (_, Some(example)) if order.is_none() => {
                ("in which the day or the month may come first", example)
            }
            _ => return Ok(order),
        };
        let name = &self.name;
        Err(fault(format_args!("{place}: column `{name}` has the date `{value}`, {why}")).hint(format!(
            "set the table's `date_format`, as in \"%d/%m/%Y\" or \"%m/%d/%y %H:%M\", or `types.{name}` to \"text\""
        )))
    }
}

/// Whether a value that is no number could be a code in a column whose other codes are numbers.
fn is_code(text: &str) -> bool {
    let is_word = text.chars().all(|c| c.is_alphanumeric() || "-_./:".contains(c));
    is_word && (text.contains(|c: char| c.is_ascii_digit()) || text.len() <= 2)
}

impl Numbers {
    /// Parses the text as a number, if its unit fits the values so far.
    fn read(&self, text: &str, point: char) -> Option<Number> {
        let special =
            || is_special(text).then(|| Number { has_exponent: true, ..Number::default() });
        let number = number(text, point).or_else(special)?;
        let sets_unit = self.unit.is_none() && (number.unit != Some('%') || self.count == 0);
        (sets_unit || has_unit(&number, self.unit)).then_some(number)
    }

    fn with(mut self, number: &Number, written: Written) -> Numbers {
        self.whole = self.whole.max(number.whole);
        self.scale = self.scale.max(number.scale);
        self.is_huge |= number.whole > 18 && number.plain.parse::<i64>().is_err();
        self.is_floating |= number.has_exponent;
        self.is_grouped |= number.group.is_some_and(|group| POINTS.contains(&group));
        self.has_codes |= number.is_code;
        let is_unsigned = number.has_exponent
            && number.plain.get(1..).is_some_and(|rest| !rest.contains(['-', '+']))
            && written == Written::Cell;
        self.is_doubtful |= number.unit.is_none()
            && (number.group == Some(' ') || number.is_accounting_negative || is_unsigned);
        self.count += usize::from(!has_unit(number, Some('%')));
        self.unit = self.unit.or(number.unit);
        self
    }
}

/// The conventions of a table's files, as its settings or all its columns together show them.
pub(super) struct Conventions {
    declared_point: Option<char>,
    point: Option<char>,
    order: Option<Order>,
    has_free_commas: bool,
    /// Whether every row was looked at.
    is_whole: bool,
}

impl Conventions {
    pub fn of(
        columns: &[TypeInference],
        cells: &Cells,
        has_free_commas: bool,
        is_whole: bool,
    ) -> Conventions {
        fn only<T: PartialEq>(mut all: impl Iterator<Item = T>) -> Option<T> {
            all.next().filter(|first| all.all(|other| other == *first))
        }
        Conventions {
            declared_point: cells.point,
            point: cells.point.or(only(columns.iter().filter_map(TypeInference::point))),
            order: only(columns.iter().filter_map(TypeInference::order)),
            has_free_commas,
            is_whole,
        }
    }
}
