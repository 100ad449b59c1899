//! Parses numbers and dates in the ways in which people write them.

use bigdecimal::BigDecimal;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

const MONTHS: &str =
    "january february march april may june july august september october november december";

pub(super) fn truth(text: &str) -> Option<bool> {
    [false, true]
        .into_iter()
        .find(|truth| text.eq_ignore_ascii_case(if *truth { "true" } else { "false" }))
}

#[derive(Debug, Default)]
pub(super) struct Number {
    /// The number with no grouping, and with a point as its decimal mark.
    pub plain: String,
    pub whole: usize,
    pub scale: usize,
    pub has_exponent: bool,
    /// The character that stands between its thousands.
    pub group: Option<char>,
    /// Whether it starts with a zero or a plus, as codes and telephone numbers do.
    pub is_code: bool,
    /// Whether it is negative in the style of accounts: `(5.00)` or `5.00-`.
    pub is_accounting_negative: bool,
    /// The number's currency sign, or `%`.
    pub unit: Option<char>,
}

fn is_unit(sign: char) -> bool {
    matches!(sign, '%' | '$' | '£' | '¥' | '฿' | '￥' | '\u{20a0}'..='\u{20c0}')
}

/// Parses a number. `point` is the decimal mark, and the other of `.` and `,` may group thousands.
/// Digits may be the wide ones of East Asian text.
pub(super) fn number(text: &str, point: char) -> Option<Number> {
    bare_number(text, point).or_else(|| amount(text, point))
}

/// Parses a number beside a currency sign, or a percentage, which becomes its fraction of 1.
fn amount(text: &str, point: char) -> Option<Number> {
    let (at, unit) = text.char_indices().find(|(_, sign)| is_unit(*sign))?;
    let (before, after) = (text[..at].trim_end(), text[at + unit.len_utf8()..].trim_start());
    let has_digit = |text: &str| text.contains(|c: char| c.is_ascii_digit());
    (!has_digit(after) || !has_digit(before) && unit != '%').then_some(())?;
    let mut number = bare_number(&[before, after].concat(), point).filter(|it| !it.has_exponent)?;
    if unit == '%' {
        let (digits, scale) = number.plain.parse::<BigDecimal>().ok()?.into_bigint_and_scale();
        number.plain = BigDecimal::new(digits, scale + 2).to_plain_string();
        (number.whole, number.scale) = (number.whole.saturating_sub(2), number.scale + 2);
    }
    Some(Number { unit: Some(unit), is_code: false, is_accounting_negative: false, ..number })
}

fn bare_number(text: &str, point: char) -> Option<Number> {
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    if let Some(amount) = text.strip_suffix('-').or_else(bracketed) {
        return plain_number(&format!("-{amount}"), point)
            .map(|number| Number { is_accounting_negative: true, ..number });
    }
    if text.starts_with(|c: char| ('\u{ff0d}'..='\u{ff19}').contains(&c))
        || text.starts_with('-') && !text.is_ascii()
    {
        let narrow =
            |c: char| u32::from(c).checked_sub(0xfee0).and_then(char::from_u32).unwrap_or(c);
        return plain_number(&text.chars().map(narrow).collect::<String>(), point);
    }
    plain_number(text, point)
}

fn plain_number(text: &str, point: char) -> Option<Number> {
    let mut number = Number { plain: String::with_capacity(text.len()), ..Number::default() };
    let rest = text.strip_prefix(['-', '\u{2212}']).inspect(|_| number.plain.push('-'));
    let rest = rest.or(text.strip_prefix('+')).unwrap_or(text);
    let bytes = rest.as_bytes();
    let (mut at, mut run) = (0, 0);
    while let Some(&byte) = bytes.get(at) {
        if byte.is_ascii_digit() {
            number.plain.push(char::from(byte));
            (at, run, number.whole) = (at + 1, run + 1, number.whole + 1);
            continue;
        }
        let mark = rest[at..].chars().next()?;
        if mark == point || !".,' \u{a0}\u{202f}\u{2019}".contains(mark) {
            break;
        }
        let fits = number
            .group
            .map_or((1..=3).contains(&run) && bytes[0] != b'0', |group| group == mark && run == 3);
        (at, run, number.group) = fits.then_some((at + mark.len_utf8(), 0, Some(mark)))?;
    }
    if number.group.is_some() && run != 3 {
        return None;
    }
    let mut rest = &rest[at..];
    if let Some(fraction) = rest.strip_prefix(point) {
        number.scale = fraction.bytes().take_while(u8::is_ascii_digit).count();
        number.plain.push_str(if number.whole == 0 { "0." } else { "." });
        number.plain.push_str(Some(&fraction[..number.scale]).filter(|it| !it.is_empty())?);
        rest = &fraction[number.scale..];
    }
    if !rest.is_empty() {
        rest.strip_prefix(['e', 'E'])?.parse::<i16>().ok()?;
        number.plain.push_str(rest);
        number.has_exponent = true;
    }
    number.is_code =
        number.whole > 1 && bytes[0] == b'0' || text.starts_with('+') && number.scale == 0;
    (number.whole + number.scale > 0).then_some(number)
}

/// Whether the text spells NaN or an infinity.
pub(super) fn is_special(text: &str) -> bool {
    let name = text.trim_start_matches(['-', '+']);
    text == "NaN"
        || ["inf", "Inf", "INF", "Infinity"].contains(&name) && text.len() - name.len() <= 1
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Moment {
    /// The date and the time, in UTC if the text has a zone.
    pub at: NaiveDateTime,
    pub has_time: bool,
    pub has_zone: bool,
    /// Whether the year has two digits, so that `at` is a guess.
    pub is_vague: bool,
}

/// Parses a date or a time in one of `strftime`'s formats.
pub(super) fn formatted(text: &str, format: &str) -> Option<Moment> {
    let moment = |at, has_time, has_zone| Moment { at, has_time, has_zone, is_vague: false };
    let zoned = DateTime::parse_from_str(text, format).map(|it| moment(it.naive_utc(), true, true));
    let local = || NaiveDateTime::parse_from_str(text, format).map(|it| moment(it, true, false));
    let day = || NaiveDate::parse_from_str(text, format).map(|it| moment(it.into(), false, false));
    zoned.or_else(|_| local()).or_else(|_| day()).ok()
}

/// Parses a date, perhaps with a time. `order` settles one such as `01/02/2024`.
pub(super) fn moment(text: &str, order: Order) -> Option<Moment> {
    let Some(colon) = text.find(':') else {
        let (day, is_vague) = date(text, order)?;
        return Some(Moment { at: day.into(), has_time: false, has_zone: false, is_vague });
    };
    let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let (day, is_vague) =
        date(before.strip_suffix(['T', ' '])?.trim_end_matches([',', ' ']), order)?;
    let (time, offset) = time(&text[before.len()..])?;
    let at = day.and_time(time).checked_sub_signed(TimeDelta::minutes(offset.unwrap_or(0)))?;
    Some(Moment { at, has_time: true, has_zone: offset.is_some(), is_vague })
}

fn digits(text: &str, widths: std::ops::RangeInclusive<usize>) -> Option<u32> {
    (widths.contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit()))
        .then(|| text.parse().ok())?
}

/// Parses a date, and also returns whether its century is unknown.
fn date(text: &str, order: Order) -> Option<(NaiveDate, bool)> {
    if !(6..=20).contains(&text.len()) {
        return None;
    }
    let mut fields = text.split(['-', '/', '.', ' ', ',']).filter(|field| !field.is_empty());
    let [Some(a), Some(b), Some(c), None] = [(); 4].map(|()| fields.next()) else { return None };
    let named = |text: &str| {
        let text = Some(text.to_ascii_lowercase()).filter(|text| text.len() >= 3)?;
        Some(MONTHS.split(' ').position(|month| month.starts_with(&text))? as u32 + 1)
    };
    let has_name = text.bytes().any(|byte| byte.is_ascii_alphabetic());
    let mark = ['-', '/', '.'].into_iter().find(|mark| text.matches(*mark).count() == 2);
    // A version such as 1.2.10 is no date, and nor are three numbers in a row.
    if !has_name && mark.is_none_or(|mark| mark == '.' && text.len() < 8) {
        return None;
    }
    let (year, month, day) = match (a.len() == 4 && !a.starts_with(char::is_alphabetic), has_name) {
        (true, _) => (a, b, c),
        (_, true) if named(a).is_some() => (c, a, b),
        (_, false) if order == Order::MonthFirst && mark != Some('.') => (c, a, b),
        _ => (c, b, a),
    };
    let (month, day) = (digits(month, 1..=2).or_else(|| named(month))?, digits(day, 1..=2)?);
    let short = digits(year, 2..=2).map(|year| 2000 + year);
    Some((
        NaiveDate::from_ymd_opt(short.or(digits(year, 4..=4))? as i32, month, day)?,
        short.is_some(),
    ))
}

/// Parses a time of day, and the offset of its zone in minutes.
fn time(text: &str) -> Option<(NaiveTime, Option<i64>)> {
    let (clock, rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()),
    );
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let nanos = digits(fraction, 1..=9)? * 10u32.pow(9 - fraction.len() as u32);
    let mut fields = clock.split(':');
    let (mut hour, minute) = (digits(fields.next()?, 1..=2)?, digits(fields.next()?, 2..=2)?);
    let second = fields.next().map_or(Some(0), |second| digits(second, 2..=2))?;
    let rest = rest.trim_start().to_ascii_uppercase();
    let mut zone = rest.as_str();
    if let Some((half @ ("AM" | "PM"), after)) = zone.split_at_checked(2) {
        hour = Some(hour).filter(|hour| (1..=12).contains(hour))? % 12
            + if half == "PM" { 12 } else { 0 };
        zone = after.trim_start();
    }
    let offset = match zone.split_at_checked(1) {
        _ if zone.is_empty() => None,
        _ if ["Z", "UTC", "GMT"].contains(&zone) => Some(0),
        Some((sign @ ("+" | "-"), offset)) => {
            let (hours, minutes) = offset.split_at_checked(2)?;
            let minutes = if minutes.is_empty() {
                0
            } else {
                digits(minutes.trim_start_matches(':'), 2..=2)?
            };
            Some(i64::from(digits(hours, 2..=2)? * 60 + minutes) * if sign == "-" { -1 } else { 1 })
        }
        _ => return None,
    };
    Some((
        NaiveTime::from_hms_nano_opt(hour, minute, second, nanos)
            .filter(|_| fields.next().is_none())?,
        offset,
    ))
}

/// Whether a text is a number or a date, and so hardly a column's name.
pub(super) fn is_value(text: &str) -> bool {
    ['.', ','].into_iter().any(|point| bare_number(text, point).is_some())
        || [Order::DayFirst, Order::MonthFirst]
            .into_iter()
            .any(|order| moment(text, order).is_some())
}
