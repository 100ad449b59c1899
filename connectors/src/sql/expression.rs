//! Writes the parts of expressions that are alike in every system.

use std::collections::HashSet;
use std::sync::Arc;

use ontolake_catalog::op::{Aggregate, Comparison, Op};
use ontolake_catalog::schema::{Column, ColumnSql, NativePiece};
use ontolake_catalog::value::{Type, Value};

use super::bounds::{self, DOUBLE_DIGITS};
use super::dialect::list;
use super::feature::Feature;
use super::scalar::{Bounds, Scalar, Scaled};
use super::{Dialect, Sort};

/// This stays below SQLite's limit on the height of an expression, and within MySQL's stack.
pub(super) const MAX_DEPTH: usize = 500;
/// This stays below the smallest default of MySQL's `max_allowed_packet`.
pub(super) const MAX_LENGTH: usize = 3 << 20;
/// This stays below every system's limit on the arguments of a function.
const MAX_ARGUMENTS: usize = 100;
/// The longest run of one infix operator: parsers nest a run as deep as it is long.
const RUN: usize = 24;
/// The longest IN list that Oracle takes.
const MAX_IN_LIST: usize = 1000;
/// A longer separator could make one value of an answer far larger than the data, and a value is
/// counted against `limits.memory` only once it has been received.
const MAX_SEPARATOR: usize = 256;

impl Dialect {
    /// Reads a stored or native column of the table called `alias`.
    pub fn column(&self, alias: &str, column: &Column) -> Scalar {
        let qualified = |name: &str| format!("{alias}.{}", self.system.identifier(name));
        let raw = match &column.sql {
            ColumnSql::Named(name) => qualified(name),
            ColumnSql::Native(pieces) => {
                let piece = |piece: &NativePiece| match piece {
                    NativePiece::Sql(sql) => sql.clone(),
                    NativePiece::Column(name) => qualified(name),
                };
                let sql: String = pieces.iter().map(piece).collect();
                // GROUP BY and ORDER BY take a bare constant for a column's position.
                let constant = pieces.iter().all(|piece| matches!(piece, NativePiece::Sql(_)));
                if constant { format!("COALESCE({sql}, NULL)") } else { format!("({sql})") }
            }
        };
        self.system.column(&raw, column)
    }

    pub fn literal(&self, value: &Value) -> Option<Scalar> {
        self.require(Feature::of_value(value))?;
        let bounds = Bounds::of_value(value);
        let scalar = Scalar::new(self.system.literal(value)?, value.ty(), bounds);
        self.checked(Scalar { constant: Some(value.clone()), not_null: !value.is_null(), ..scalar })
    }

    pub fn call(&self, op: &Op, args: &[Scalar]) -> Option<Scalar> {
        let predicate = |sql| Scalar::predicate(sql, args);
        let result = match (op, args) {
            (Op::SourceEqual, [a, b]) => {
                let raw = |x: &Scalar| x.stored.as_ref().map_or(x.to_string(), |s| s.sql.clone());
                return Some(predicate(format!("({} = {})", raw(a), raw(b))));
            }
            (Op::And, _) => self.connect(args, "AND", true)?,
            (Op::Or, _) => self.connect(args, "OR", false)?,
            (Op::Not, [a]) => match a.constant {
                Some(Value::Bool(truth)) => self.truth(!truth)?,
                Some(_) => a.clone(),
                None => predicate(format!("(NOT {a})")),
            },
            (Op::NotNull, [a]) => match &a.constant {
                Some(value) => self.truth(!value.is_null())?,
                None => {
                    let stored = a.comparable().or(a.geometry.and(a.stored.as_deref()));
                    predicate(self.system.not_null(stored.map_or(&a.sql, |s| &s.sql), a.ty))
                }
            },
            (Op::Valid, [a]) if a.bounds.always_valid || a.ty == Type::Double => {
                self.truth(true)?
            }
            (Op::Same | Op::In | Op::Compare(_), [a, ..]) if !self.can_compare(a.ty) => {
                return None;
            }
            _ if self.capabilities.only_select_project_join && !is_plain_comparison(op, args) => {
                return None;
            }
            _ if args.is_empty() || args.iter().any(|arg| arg.bounds.fetch_only) => return None,
            (Op::Case | Op::Coalesce | Op::Concat, [only]) => only.clone(),
            (Op::Case, _) => self.case(args)?,
            (Op::Coalesce, _) if args.len() <= MAX_ARGUMENTS => {
                let sql = format!("COALESCE({})", list(self.anchored(args), ", "));
                Scalar::over(sql, args[0].ty, either(args)?, args)
            }
            (Op::Same | Op::In | Op::Spell, _) if !args.iter().all(Scalar::is_readable) => {
                return None;
            }
            // The database would take such an equality to hold of few rows.
            (Op::Same, [a, b]) if a.sql == b.sql && a.ty == Type::Int && a.constant.is_none() => {
                let filter = Some(self.system.not_null(&a.sql, a.ty).into());
                Scalar { filter, ..predicate(self.same(a, b)?) }
            }
            (Op::Same, [a, b]) => predicate(self.same(a, b)?),
            (Op::Valid, [a]) => {
                let sql = self.function(op, args)?;
                let tests = self.system.finite_tests(a).map_or(vec![sql.clone()], Vec::from);
                let validity = Some(tests.into_iter().map(Arc::from).collect());
                Scalar { validity, ..predicate(sql) }
            }
            (Op::In, [a, constants @ ..]) => predicate(self.one_of(a, constants)?),
            (Op::Compare(comparison), [a, b]) => Scalar {
                implies: self.validity_shown(*comparison, a, b),
                filter: self.above_number(*comparison, a, b),
                ..predicate(self.compare(*comparison, a, b)?)
            },
            (Op::Matches { pattern, flags }, [text]) => self.matches(text, pattern, flags)?,
            (Op::Spell, [a]) if a.ty == Type::Text => a.clone(),
            (Op::ToDecimal, [a]) if a.ty == Type::Decimal => a.clone(),
            _ if args.len() > MAX_ARGUMENTS => return None,
            _ => {
                let sql = self.function(op, &self.anchored(args))?;
                let ty = op.result_type(|index| args[index].ty);
                let mut result = Scalar::over(sql, ty, bounds::of_result(op, args, ty), args);
                result.stored = self.system.stored_result(op, args).map(Into::into);
                result.scaled = self.system.scaled_result(op, args).map(Into::into);
                result.depth += args.len();
                result
            }
        };
        self.checked(result)
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        self.require(Feature::of_operation(op))?;
        self.system.function(op, args)
    }

    /// Writes a form of `value` on which `<` and ORDER BY give our order.
    pub(super) fn ordered(&self, value: &Scalar) -> Option<String> {
        self.require((value.ty == Type::Text).then_some(Feature::TextOrder))?;
        self.system.ordered(value)
    }

    /// Writes a test that holds wherever a predicate does which [`Dialect::call`] declines.
    pub fn superset(&self, op: &Op, args: &[Scalar]) -> Option<Scalar> {
        match (op, args) {
            (Op::Matches { pattern, flags }, [text]) => self.may_match(text, pattern, flags),
            (Op::Same, [a, b]) if a.constant.is_some() && b.constant.is_none() => {
                self.superset(op, &[b.clone(), a.clone()])
            }
            (Op::Same | Op::In, [a, constants @ ..])
                if (1..=MAX_IN_LIST).contains(&constants.len()) =>
            {
                let test = format!("({})", self.stored_in(a, constants)?);
                self.checked(Scalar::predicate(test, args))
            }
            _ => None,
        }
    }

    /// Writes a case mapping that is right for ASCII, and a test that the text is not ASCII.
    pub fn ascii_case(&self, op: &Op, text: &Scalar) -> Option<(Scalar, Scalar)> {
        let [mapped, is_other] = self.system.ascii_case(op, &self.standalone(text))?;
        let mapped = Scalar::over(mapped, Type::Text, text.bounds, [text]);
        let is_other = Scalar::predicate(is_other, [text]);
        self.checked(mapped).zip(self.checked(is_other))
    }

    pub fn aggregate(
        &self,
        function: &Aggregate,
        distinct: bool,
        arg: Option<&Scalar>,
    ) -> Option<Scalar> {
        let ty = function.result_type(arg.map(Scalar::ty));
        let keyword = if distinct { "DISTINCT " } else { "" };
        let (sql, bounds) = match (function, arg.map(|arg| self.standalone(arg))) {
            (Aggregate::Count, None) if !distinct => ("COUNT(*)".to_owned(), Bounds::of_type(ty)),
            (_, None) => return None,
            (_, Some(arg))
                if !self.can_compare(arg.ty)
                    && (distinct || matches!(function, Aggregate::Min | Aggregate::Max)) =>
            {
                return None;
            }
            (_, Some(arg))
                if distinct && !(self.can_group_by(&arg) && self.system.sorts_whole(&[&arg])) =>
            {
                return None;
            }
            (Aggregate::Count, Some(arg)) => {
                (format!("COUNT({keyword}{arg})"), Bounds::of_type(ty))
            }
            (Aggregate::Min | Aggregate::Max, Some(arg)) => {
                self.require((arg.ty == Type::Text).then_some(Feature::TextOrder))?;
                (self.system.aggregate(function, "", &arg)?, arg.bounds)
            }
            (Aggregate::Sum, Some(arg)) => {
                self.require(Feature::Sums)?;
                let lower = if ty == Type::Double { DOUBLE_DIGITS } else { 0 };
                let Bounds { size, scale, .. } = arg.bounds;
                let bounds = Bounds::new(size.saturating_add(19), scale.saturating_add(lower));
                let sql = self.system.aggregate(function, keyword, &arg)?;
                let always_valid = ty != Type::Double && arg.bounds.always_valid;
                (sql, Bounds { always_valid, ..bounds })
            }
            (Aggregate::Join(between), _) if between.len() > MAX_SEPARATOR => return None,
            (Aggregate::Join(_), Some(arg)) => {
                (self.system.aggregate(function, keyword, &arg)?, Bounds::of_type(ty))
            }
        };
        self.checked(Scalar { aggregated: true, ..Scalar::over(sql, ty, bounds, arg) })
    }

    /// Casts a sum of counts, which is a `Decimal`, to an `Int`.
    pub fn as_count(&self, args: &[Scalar]) -> Option<Scalar> {
        let [sum] = args else { return None };
        let sql = self.plans_subqueries().then(|| format!("CAST({sum} AS bigint)"))?;
        self.checked(Scalar::over(sql, Type::Int, Bounds::of_type(Type::Int), args))
    }

    /// Writes the row's position in `order`, counted from 1 among the rows of its partition.
    pub fn row_number(&self, partition: &[Scalar], order: &[Sort]) -> Option<Scalar> {
        let within = Vec::from_iter(partition.iter().filter(|key| key.constant.is_none()));
        let keys = Vec::from_iter(within.iter().copied().chain(order.iter().map(|sort| &sort.key)));
        self.require(Feature::RowNumbers)?;
        if !within.iter().all(|key| self.can_group_by(key)) || !self.system.sorts_whole(&keys) {
            return None;
        }
        let mut window = self.order_by(order, true)?;
        if !within.is_empty() {
            window.insert_str(0, &format!("PARTITION BY {}", list(&within, ", ")));
        }
        let sql = format!("ROW_NUMBER() OVER ({})", window.trim_start());
        self.checked(Scalar::over(sql, Type::Int, Bounds::of_type(Type::Int), keys))
    }

    pub(super) fn checked(&self, scalar: Scalar) -> Option<Scalar> {
        // A server that misreads escapes could take a user's text for SQL, so it is sent none.
        if self.require(Feature::Escaping).is_none() && scalar.sql.contains('\'') {
            return None;
        }
        let fits = scalar.depth <= MAX_DEPTH && scalar.sql.len() <= MAX_LENGTH;
        (fits && self.system.holds(scalar.ty, scalar.bounds)).then_some(scalar)
    }

    pub(super) fn truth(&self, truth: bool) -> Option<Scalar> {
        self.literal(&Value::Bool(truth))
    }

    /// Makes `value` fit to be a column of a result, with its own collation and not as a predicate.
    pub(super) fn standalone(&self, value: &Scalar) -> Scalar {
        match &value.constant {
            Some(Value::Spelled(Type::Text, _)) => {
                Scalar { sql: self.system.standalone_text(&value.sql).into(), ..value.clone() }
            }
            _ if value.ty == Type::Bool && self.capabilities.only_select_project_join => {
                let sql = format!("CASE WHEN {value} THEN 1 WHEN NOT {value} THEN 0 END");
                Scalar { sql: sql.into(), ..value.clone() }
            }
            _ => value.clone(),
        }
    }

    /// Gives the text constants in `args` a collation, unless another text there decides it.
    fn anchored(&self, args: &[Scalar]) -> Vec<Scalar> {
        let anchored = args.iter().any(|arg| arg.ty == Type::Text && arg.constant.is_none());
        args.iter().map(|arg| if anchored { arg.clone() } else { self.standalone(arg) }).collect()
    }

    /// Joins `args` with AND or OR. Constants are folded because SQLite's parser would do so, and
    /// then take the result for a column's position in ORDER BY.
    pub(super) fn connect(&self, args: &[Scalar], word: &str, neutral: bool) -> Option<Scalar> {
        if args.iter().any(|arg| arg.is_constant(!neutral)) {
            return self.truth(!neutral);
        }
        let implied: HashSet<_> =
            args.iter().filter_map(|arg| arg.implies.as_ref().filter(|_| neutral)).collect();
        let is_needed = |arg: &&Scalar| !arg.is_constant(neutral) && !implied.contains(&arg.sql);
        let mut args: Vec<Scalar> = args.iter().filter(is_needed).cloned().collect();
        if neutral {
            args.sort_by_key(|arg| arg.validity.is_some());
            args = args.into_iter().flat_map(|arg| without(arg, &implied)).collect();
        }
        match args.as_slice() {
            [] => self.truth(neutral),
            [only] => Some(only.clone()),
            _ if args.len() > RUN => {
                let runs = args.chunks(RUN).map(|run| self.connect(run, word, neutral));
                self.connect(&runs.collect::<Option<Vec<_>>>()?, word, neutral)
            }
            _ => {
                let between = format!(" {word} ");
                let sql = format!("({})", list(&args, &between));
                let mut result = Scalar::predicate(sql, &args);
                result.depth += args.len();
                if args.iter().any(|arg| arg.filter.is_some()) {
                    let filters = list(args.iter().map(Scalar::as_filter), &between);
                    result.filter = Some(format!("({filters})").into());
                }
                Some(result)
            }
        }
    }

    fn case(&self, args: &[Scalar]) -> Option<Scalar> {
        let (arms, [otherwise]) = args.as_chunks::<2>() else { return None };
        let values: Vec<Scalar> =
            arms.iter().map(|[_, value]| value).chain([otherwise]).cloned().collect();
        let values = self.anchored(&values);
        let choice = |values: Vec<&str>| {
            let whens = arms.iter().zip(&values);
            let whens =
                whens.map(|([test, _], value)| format!("WHEN {} THEN {value}", test.as_filter()));
            format!("CASE {} ELSE {} END", list(whens, " "), values[arms.len()])
        };
        let scaled = match &values[..] {
            [
                Scalar { scaled: Some(scaled), .. },
                null @ Scalar { constant: Some(Value::Null(_)), .. },
            ] => {
                let whole = choice(vec![&scaled.whole, &null.sql]);
                Some(Scaled { whole, factor: scaled.factor.clone() }.into())
            }
            _ => None,
        };
        let sql = choice(values.iter().map(|value| &*value.sql).collect());
        Some(Scalar { scaled, ..Scalar::over(sql, otherwise.ty, either(&values)?, args) })
    }

    /// Returns pairs of forms of `a` and `b` that are all equal exactly when the two are the same.
    /// Stored forms come first, so that indexes apply.
    pub(super) fn equal_forms(&self, a: &Scalar, b: &Scalar) -> Option<Vec<(String, String)>> {
        if a.ty != b.ty || a.bounds.fetch_only != b.bounds.fetch_only {
            return None;
        }
        if !a.is_readable() || !b.is_readable() {
            return None;
        }
        let mut pairs = Vec::new();
        let mut exact = false;
        match (a.comparable(), b.comparable()) {
            (Some(x), Some(y)) if x.family == y.family => {
                pairs.push((x.sql.clone(), y.sql.clone()));
                exact = x.exact && y.exact;
            }
            (x, y) => {
                if let Some((x, b)) = x.and_then(|x| Some((x, self.system.as_stored(x, b)?))) {
                    pairs.push((x.sql.clone(), b));
                    exact |= x.exact;
                }
                if let Some((y, a)) = y.and_then(|y| Some((y, self.system.as_stored(y, a)?))) {
                    pairs.push((a, y.sql.clone()));
                    exact |= y.exact;
                }
                // A costly conversion gives NULL for a value that does not fit, where false is due.
                exact &= !a.has_few_rows && !b.has_few_rows;
            }
        }
        if !exact {
            let both = self.anchored(&[a.clone(), b.clone()]);
            pairs.push((both[0].to_string(), both[1].to_string()));
        }
        Some(pairs)
    }

    fn same(&self, a: &Scalar, b: &Scalar) -> Option<String> {
        let tests = self.equal_forms(a, b)?.into_iter().map(|(a, b)| format!("{a} = {b}"));
        Some(format!("({})", list(tests, " AND ")))
    }

    fn one_of(&self, a: &Scalar, constants: &[Scalar]) -> Option<String> {
        if constants.is_empty() {
            let a = self.standalone(a);
            return Some(format!("({a} <> {a})"));
        }
        // A list is compared as one type, which must hold them all.
        if !self.system.holds(a.ty, either(constants)?.either(a.bounds)) {
            return None;
        }
        let by_value = format!("{} IN ({})", self.standalone(a), list(constants, ", "));
        Some(match self.stored_in(a, constants) {
            Some(test) if a.comparable()?.exact => format!("({test})"),
            Some(test) => format!("({test} AND {by_value})"),
            None => format!("({by_value})"),
        })
    }

    /// Writes a test that an index serves, and that holds wherever `a` is one of `constants`.
    fn stored_in(&self, a: &Scalar, constants: &[Scalar]) -> Option<String> {
        let stored = a.comparable()?;
        let forms = constants.iter().map(|constant| self.system.as_stored(stored, constant));
        Some(format!("{} IN ({})", stored.sql, forms.collect::<Option<Vec<_>>>()?.join(", ")))
    }

    fn compare(&self, comparison: Comparison, a: &Scalar, b: &Scalar) -> Option<String> {
        let sign = match comparison {
            Comparison::Equal => "=",
            Comparison::NotEqual => "<>",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
            Comparison::Greater => ">",
            Comparison::GreaterOrEqual => ">=",
        };
        if a.ty == Type::Double && !(a.bounds.always_valid && b.bounds.always_valid) {
            return self.compare_with_nan(comparison, sign, a, b);
        }
        let both = self.anchored(&[a.clone(), b.clone()]);
        let (x, y) = match comparison {
            Comparison::Equal if a.ty != Type::Double => return self.same(a, b),
            Comparison::Equal | Comparison::NotEqual => (both[0].to_string(), both[1].to_string()),
            _ => match self.ordered_stored_forms(a, b) {
                Some(forms) => forms,
                None => (self.ordered(&both[0])?, self.ordered(&both[1])?),
            },
        };
        Some(format!("({x} {sign} {y})"))
    }

    /// Finds the test of validity that a value passes by being below or above a valid constant.
    fn validity_shown(&self, comparison: Comparison, a: &Scalar, b: &Scalar) -> Option<Arc<str>> {
        let (lesser, greater) = match comparison {
            Comparison::Less | Comparison::LessOrEqual => (a, b),
            Comparison::Greater | Comparison::GreaterOrEqual => (b, a),
            Comparison::Equal | Comparison::NotEqual => return None,
        };
        if lesser.is_valid_constant() {
            return self.system.finite_tests(greater).map(|[not_below, _]| not_below.into());
        }
        greater.is_valid_constant().then_some(())?;
        if self.system.is_number_or_nan(lesser) {
            return Some(self.call(&Op::Valid, std::slice::from_ref(lesser))?.sql);
        }
        self.system.finite_tests(lesser).map(|[_, not_above]| not_above.into())
    }

    /// Writes a filter for a computed double that may be NaN, in which it is computed only once.
    fn above_number(&self, comparison: Comparison, a: &Scalar, b: &Scalar) -> Option<Arc<str>> {
        let (greater, sign, lesser) = match comparison {
            Comparison::Greater => (a, ">", b),
            Comparison::GreaterOrEqual => (a, ">=", b),
            Comparison::Less => (b, ">", a),
            Comparison::LessOrEqual => (b, ">=", a),
            Comparison::Equal | Comparison::NotEqual => return None,
        };
        // A column as it stands keeps its index and its statistics.
        let is_computed = greater.depth > 1 && greater.constant.is_none();
        (greater.ty == Type::Double && !greater.bounds.always_valid && is_computed).then_some(())?;
        let nan = self.system.literal(&Value::Double(f64::NAN))?;
        Some(format!("(NULLIF({greater}, {nan}) {sign} {lesser})").into())
    }

    fn ordered_stored_forms(&self, a: &Scalar, b: &Scalar) -> Option<(String, String)> {
        match [a, b].map(|side| side.comparable().filter(|stored| stored.ordered)) {
            [Some(x), Some(y)] if x.family == y.family => Some((x.sql.clone(), y.sql.clone())),
            [Some(x), _] => Some((x.sql.clone(), self.system.as_stored(x, b)?)),
            [_, Some(y)] => Some((self.system.as_stored(y, a)?, y.sql.clone())),
            _ => None,
        }
    }

    /// Compares doubles as IEEE 754 does. A database's NaN equals itself and is the greatest.
    fn compare_with_nan(
        &self,
        how: Comparison,
        sign: &str,
        a: &Scalar,
        b: &Scalar,
    ) -> Option<String> {
        let nan = self.system.literal(&Value::Double(f64::NAN))?;
        let plain = format!("{a} {sign} {b}");
        let (greater, lesser) = match how {
            Comparison::Equal if a.sql == b.sql => return Some(format!("({a} <> {nan})")),
            Comparison::Equal | Comparison::NotEqual
                if a.bounds.always_valid || b.bounds.always_valid =>
            {
                return Some(format!("({plain})"));
            }
            Comparison::Less | Comparison::LessOrEqual => (b, a),
            _ => (a, b),
        };
        Some(if greater.bounds.always_valid {
            format!("({plain})")
        } else if lesser.is_valid_constant() {
            format!("({plain} AND {greater} <> {nan})")
        } else {
            // Either answer to NaN must still be NULL beside a NULL.
            let answer = if how == Comparison::NotEqual { "=" } else { "<>" };
            format!("CASE WHEN {greater} = {nan} THEN {lesser} {answer} {lesser} ELSE {plain} END")
        })
    }
}

/// Drops from a conjunct those of its tests of validity that are `implied`.
fn without(conjunct: Scalar, implied: &HashSet<&Arc<str>>) -> Vec<Scalar> {
    let Some(tests) = &conjunct.validity else { return vec![conjunct] };
    let needed = tests.iter().filter(|test| !implied.contains(test));
    needed.map(|sql| Scalar { sql: sql.clone(), validity: None, ..conjunct.clone() }).collect()
}

/// Whether the operation is one that a select-project-join dialect may write.
fn is_plain_comparison(op: &Op, args: &[Scalar]) -> bool {
    let is_exact =
        |it: &Scalar| matches!(it.ty, Type::Int | Type::Decimal | Type::Date | Type::Timestamp);
    matches!(op, Op::Same | Op::In | Op::Compare(_) | Op::ToDecimal)
        && args.len() <= MAX_IN_LIST + 1
        && args.iter().all(is_exact)
}

fn either(values: &[Scalar]) -> Option<Bounds> {
    values.iter().map(|value| value.bounds).reduce(Bounds::either)
}
