//! A column's type from its values. Where two readings fit and differ, nothing is guessed.

use arrow::datatypes::Field;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types;

use super::cells::{Cells, Syntax};
use super::record::Written;
use super::spelling::{Order, is_special, is_value, moment, number, truth};
use crate::sources::lake::{Result, fault};

const POINTS: [char; 2] = ['.', ','];
const ORDERS: [Order; 2] = [Order::DayFirst, Order::MonthFirst];
const MOST_DIGITS: usize = 38;
const FIRST_VALUES: usize = 100;
/// Room for the fractions of rows that were not looked at.
const SPARE_SCALE: usize = 12;

/// The values of a column so far, read as numbers with one decimal mark.
#[derive(Clone, Debug, Default)]
struct Numbers {
    whole: usize,
    scale: usize,
    is_huge: bool,
    is_floating: bool,
    /// Some have a `.` or `,` between their thousands.
    is_grouped: bool,
    /// Some look like codes: `007`, `+4930`.
    has_codes: bool,
    /// Some look like codes unless others have a fraction: `12E3`, `123 456`.
    is_doubtful: bool,
}

/// A place in a file, and the value there.
type Example = Option<(String, String)>;

#[derive(Clone, Debug)]
pub(super) struct Guess {
    pub name: String,
    values: usize,
    is_bool: bool,
    /// For each of [`POINTS`], while all values can be read with it.
    numbers: [Option<Numbers>; 2],
    /// A value that the two decimal marks read differently.
    marked: Example,
    /// For each of [`ORDERS`], whether all values can be read in it.
    orders: [bool; 2],
    /// A value that the two orders read differently, and one that lacks its century.
    turned: Example,
    vague: Example,
    times: usize,
    zones: usize,
    is_formatted: bool,
    /// Among the first values, how many are fractions or dates, and one that is no number or date.
    measures: usize,
    stray: Example,
}

impl Guess {
    pub fn new(name: &str) -> Guess {
        Guess {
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
            measures: 0,
            stray: None,
        }
    }

    /// `place` tells where the value stands.
    pub fn add(&mut self, text: &str, written: Written, cells: &Cells, place: &dyn Fn() -> String) {
        let is_text =
            !self.is_bool && self.orders == [false; 2] && self.numbers.iter().all(Option::is_none);
        if is_text && self.values >= FIRST_VALUES {
            return;
        }
        let text = text.trim();
        if cells.is_null(text, false) {
            return;
        }
        self.values += 1;
        self.is_bool = self.is_bool && written != Written::String && truth(text).is_some();
        let example = || Some((place(), text.to_owned()));
        if self.values <= FIRST_VALUES && is_value(text) {
            self.measures +=
                usize::from(text.get(1..).is_some_and(|rest| rest.contains(['.', ',', '-', '/'])));
        }
        if self.marked.is_none() && written == Written::Cell && text.contains(POINTS) {
            self.marked = example();
        }
        for (point, reading) in POINTS.into_iter().zip(&mut self.numbers) {
            let is_allowed = written == Written::Cell || written == Written::Bare && point == '.';
            if reading.as_mut().is_some_and(|all| !is_allowed || !all.add(text, point, written)) {
                *reading = None;
            }
        }
        let is_number = self.numbers.iter().any(Option::is_some);
        if written == Written::Cell && !is_number && self.stray.is_none() && !is_value(text) {
            self.stray = example();
        }
        if self.orders == [false; 2] {
            return;
        }
        let declared = cells.formatted(text);
        self.is_formatted &= declared.is_some();
        let [a, b] = [0, 1]
            .map(|at| declared.or_else(|| moment(text, ORDERS[at])).filter(|_| self.orders[at]));
        self.orders = [a.is_some(), b.is_some()];
        let Some(moment) = a.or(b) else { return };
        self.times += usize::from(moment.has_time);
        self.zones += usize::from(moment.has_zone);
        if self.turned.is_none() && a != b {
            self.turned = example();
        }
        if self.vague.is_none() && moment.is_vague {
            self.vague = example();
        }
    }

    /// For a column that is read as text, if most of its values look like something else.
    pub fn doubt(&self) -> Option<Diagnostic> {
        let (place, value) =
            self.stray.as_ref().filter(|_| 2 * self.measures > self.values.min(FIRST_VALUES))?;
        let name = &self.name;
        let warning = Diagnostic::warning(format!(
            "{place}: `{value}` makes column `{name}` text, though most of it is not"
        ));
        Some(warning.hint(format!("set the table's `null` or `types.{name}`")))
    }

    /// The decimal mark, if this column alone shows it.
    pub fn point(&self) -> Option<char> {
        let mut readings = POINTS
            .into_iter()
            .zip(&self.numbers)
            .filter_map(|(point, all)| Some((point, all.as_ref()?)));
        let (point, all) = readings.next().filter(|_| readings.next().is_none())?;
        (all.scale > 0 && !all.has_codes).then_some(point)
    }

    /// The order of day and month, if this column alone shows it.
    pub fn order(&self) -> Option<Order> {
        (self.orders[0] != self.orders[1]).then(|| ORDERS[usize::from(self.orders[1])])
    }

    pub fn settle(&self, declared: Option<Type>, file: &Habits) -> Result<Syntax> {
        let syntax = |data_type, point, order| Syntax {
            field: Field::new(&self.name, data_type, true),
            point,
            order,
        };
        let plain =
            |ty| syntax(arrow_types::natural_type(ty, None), file.point.unwrap_or('.'), file.order);
        let is_date = self.orders != [false; 2] && (self.zones == 0 || self.zones == self.values);
        let ty = match declared {
            Some(ty) => ty,
            None if self.values == 0 => Type::Text,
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
                        0 if !all.is_huge => Type::Int,
                        _ if fits => Type::Decimal,
                        _ => Type::Text,
                    });
                    syntax(arrow_types::natural_type(ty, Some(scale as u32)), point, None)
                }
            },
        })
    }

    fn settle_point(&self, is_declared: bool, file: &Habits) -> Result<Option<(char, &Numbers)>> {
        let reading = |at: usize| {
            let is_number = |all: &&Numbers| {
                // An address such as 192.168.100.200 is no number, unless the file shows that it is.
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

    fn settle_order(&self, file: &Habits) -> Result<Option<Order>> {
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

impl Numbers {
    /// False if it is no number.
    fn add(&mut self, text: &str, point: char, written: Written) -> bool {
        let Some(number) = number(text, point) else {
            self.is_floating = true;
            return is_special(text);
        };
        self.whole = self.whole.max(number.whole);
        self.scale = self.scale.max(number.scale);
        self.is_huge |= number.whole > 18 && number.plain.parse::<i64>().is_err();
        self.is_floating |= number.has_exponent;
        self.is_grouped |= number.group.is_some_and(|group| POINTS.contains(&group));
        self.has_codes |= number.is_code;
        let is_unsigned = number.has_exponent
            && !number.plain[1..].contains(['-', '+'])
            && written == Written::Cell;
        self.is_doubtful |= number.group == Some(' ') || number.is_booked || is_unsigned;
        true
    }
}

/// What a table's settings or all its columns together show of how it is written.
pub(super) struct Habits {
    declared_point: Option<char>,
    point: Option<char>,
    order: Option<Order>,
    has_free_commas: bool,
    /// Every row was looked at.
    is_whole: bool,
}

impl Habits {
    pub fn of(columns: &[Guess], cells: &Cells, has_free_commas: bool, is_whole: bool) -> Habits {
        fn only<T: PartialEq>(mut all: impl Iterator<Item = T>) -> Option<T> {
            all.next().filter(|first| all.all(|other| other == *first))
        }
        Habits {
            declared_point: cells.point,
            point: cells.point.or(only(columns.iter().filter_map(Guess::point))),
            order: only(columns.iter().filter_map(Guess::order)),
            has_free_commas,
            is_whole,
        }
    }
}
