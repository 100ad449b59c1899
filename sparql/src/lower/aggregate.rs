//! Lowers GROUP BY and SPARQL's set functions (SPARQL 1.1 §18.5.1) to SQL's aggregates.
//!
//! SQL skips a NULL where SPARQL has an error, so values are counted against rows.

use std::collections::BTreeMap;

use ontolake_catalog::op::{Aggregate as Sql, Comparison, Op};
use ontolake_catalog::spatial::Spatial;
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use super::expression::call;
use super::ranked::Rows;
use super::typed_value::{TypedValue, sort_value};
use super::{Lowerer, Solutions, compare, spatial};
use crate::binding::{Binding, Cases, Packing, pack};
use crate::eval::datum::Family;
use crate::eval::number::{Arithmetic, Rank};
use crate::eval::{Function, Local};
use crate::iq::{Aggregation, Expr, Input, Var, Vars};
use crate::pattern::{Aggregate, Group, Name, SetFunction};
use crate::shape::{Term, common_value_type};

/// The SQL aggregates that a group's results are computed from.
struct Calls<'l, 'a> {
    lowerer: &'l mut Lowerer<'a>,
    /// The columns that the aggregates take as their arguments.
    columns: Vec<(Var, Expr)>,
    aggregates: Vec<(Var, Aggregation)>,
    /// Whether the grouping has no keys, in which case its one group may have no rows.
    may_be_empty: bool,
}

impl Lowerer<'_> {
    pub(super) fn group(&mut self, group: &Group) -> Solutions {
        let mut input = self.pattern(&group.input);
        let names = group.keys.as_deref().unwrap_or_default();
        self.canonicalise(&mut input, names);
        let bindings: BTreeMap<Name, Binding> = input
            .bindings
            .iter()
            .filter(|(name, _)| names.contains(name))
            .map(|(name, own)| (*name, own.clone()))
            .collect();
        let mut keys: Vec<Var> = Solutions { bindings: bindings.clone(), ..Solutions::default() }
            .vars()
            .into_iter()
            .collect();

        let aggregates = group.aggregates.iter();
        let rows = Vec::from_iter(aggregates.map(|(_, each)| self.rows(&mut input, &keys, each)));
        let mut calls = Calls {
            lowerer: self,
            columns: Vec::new(),
            aggregates: Vec::new(),
            may_be_empty: group.keys.is_none(),
        };
        let result = |((name, aggregate), rows): (&(Name, Aggregate), Rows)| {
            (*name, calls.result(&input, aggregate, &rows))
        };
        let results = group.aggregates.iter().zip(rows).map(result).collect();
        let Calls { mut columns, aggregates, .. } = calls;
        if keys.is_empty() && group.keys.is_some() {
            // A key must remain even if all are constant, so that no rows still give no group.
            keys.push(self.column(&mut columns, Expr::int(0)));
        }
        let mut solutions = Solutions::over(
            Input::Group { input: input.block_with(columns), keys, aggregates },
            bindings,
        );
        self.bind(&mut solutions, results, Packing::Loose);
        solutions
    }
}

pub(super) fn integer(value: Expr) -> Term {
    let mut term = Term::computed(xsd::INTEGER, value);
    term.notes.scale = Some(0);
    term
}

/// Builds one column that tells the values apart. Unbound is a value if `total`, or else NULL.
fn identity(values: Vec<Cases>, total: bool) -> Expr {
    let key = |value: Cases| pack(&[value], Packing::Key, &mut Vars::default()).columns.concat();
    let bound = Expr::and(values.iter().map(Cases::bound));
    let mut columns: Vec<Expr> =
        values.into_iter().flat_map(key).map(|(_, column)| column).collect();
    match columns.len() {
        0 => Expr::int(0).when(if total { Expr::TRUE } else { bound }),
        1 if !total || bound == Expr::TRUE => columns.remove(0),
        _ => {
            // Only a text can hold the separator, so a text is prefixed with its length.
            let delimited = |column: Expr| {
                let spell = |value: Expr| Expr::op(Op::Spell, [value]);
                let length = (column.ty() == Type::Text)
                    .then(|| [spell(Expr::op(Op::Length, [column.clone()])), Expr::text(":")]);
                let text = Expr::op(
                    Op::Concat,
                    length.into_iter().flatten().chain([spell(column), Expr::text("/")]),
                );
                if total { Expr::op(Op::Coalesce, [text, Expr::text("/")]) } else { text }
            };
            Expr::op(Op::Concat, columns.into_iter().map(delimited))
        }
    }
}

impl Calls<'_, '_> {
    fn add(&mut self, function: Sql, distinct: bool, argument: Option<Expr>) -> Expr {
        let ty = function.result_type(argument.as_ref().map(Expr::ty));
        let argument = match argument {
            Some(argument) if argument.is_null() => {
                return if function == Sql::Count { Expr::int(0) } else { Expr::null(ty) };
            }
            Some(Expr::Const(_)) if function == Sql::Count && !distinct => None,
            argument => argument.map(|argument| self.lowerer.column(&mut self.columns, argument)),
        };
        let call = Aggregation { function, distinct, argument };
        let known = self.aggregates.iter().find(|(_, own)| *own == call).map(|(var, _)| *var);
        known
            .unwrap_or_else(|| self.aggregates.push_mut((self.lowerer.vars.fresh(ty), call)).0)
            .into()
    }

    fn count(&mut self, condition: Expr) -> Expr {
        self.add(Sql::Count, false, Some(Expr::int(1).when(condition)))
    }

    /// Builds a condition that holds for a group if `condition` is true on all of its rows.
    fn always(&mut self, condition: Expr) -> Expr {
        if condition == Expr::TRUE {
            condition
        } else {
            self.count(condition).same(self.count(Expr::TRUE))
        }
    }

    /// Is like `always`, for a group in which the sum of the decimal `value` is valid. An invalid
    /// operand would show in that sum or make `value` NULL, so no row needs a test of it.
    fn always_for_sum(&mut self, condition: &Expr, value: &Expr) -> Expr {
        let shows = |test: &Expr| {
            test.args_of(&Op::Valid).is_some_and(|arg| passes_invalid(value, &arg[0]))
        };
        if *condition != Expr::TRUE && condition.conjuncts().iter().all(shows) {
            self.add(Sql::Count, false, Some(value.clone())).same(self.count(Expr::TRUE))
        } else {
            self.always(condition.clone())
        }
    }

    fn has_rows(&mut self) -> Expr {
        if self.may_be_empty {
            compare(Comparison::Greater, self.count(Expr::TRUE), Expr::int(0))
        } else {
            Expr::TRUE
        }
    }

    fn result(&mut self, input: &Solutions, aggregate: &Aggregate, rows: &Rows) -> Cases {
        let first = &rows.condition;
        let (function, argument, distinct) = match aggregate {
            Aggregate::Solutions(None) => return integer(self.count(Expr::TRUE)).into(),
            Aggregate::Solutions(Some(names)) => {
                let solution =
                    identity(names.iter().map(|name| input.cases(*name)).collect(), true);
                return integer(self.add(Sql::Count, true, Some(solution))).into();
            }
            Aggregate::Of { function, argument, distinct } => (function, argument, *distinct),
        };
        let value = self.lowerer.scope(&|name| input.cases(name)).value(argument);
        match function {
            SetFunction::Count if distinct => {
                integer(self.add(Sql::Count, true, Some(identity(vec![value], false)))).into()
            }
            SetFunction::Count => integer(self.count(value.bound())).into(),
            // Unbound sorts first, so one unbound value makes the minimum unbound.
            SetFunction::Min => self.extreme(Sql::Min, &value).only_if(&self.always(value.bound())),
            SetFunction::Max => self.extreme(Sql::Max, &value),
            SetFunction::Sum => self.sum(&value, first).or_else(&self.zero_if_empty()),
            SetFunction::Avg => {
                let count = integer(self.count(first.clone())).into();
                call(
                    &Function::Arithmetic(Arithmetic::Divide),
                    vec![self.sum(&value, first), count],
                )
                .or_else(&self.zero_if_empty())
            }
            SetFunction::Variance { of_sample, root } => {
                let variance = self.variance(&value, first, *of_sample);
                if *root { call(&Function::SquareRoot, vec![variance]) } else { variance }
            }
            SetFunction::Percentile(_) => {
                let factors = [value].into_iter().chain(rows.weight.clone()).collect();
                self.sum(&call(&Function::Arithmetic(Arithmetic::Multiply), factors), first)
            }
            SetFunction::Spatial(derivation) => {
                let shape = spatial::shape(&value);
                let list =
                    self.add(Sql::Join(",".into()), false, Some(shape.clone().when(first.clone())));
                let derived = Expr::spatial(Spatial::DeriveFromList(*derivation), [list]);
                let is_geo_json = spatial::is_geo_json(&value);
                let is_geo_json =
                    if is_geo_json == Expr::FALSE { is_geo_json } else { self.always(is_geo_json) };
                spatial::literal(&derived, is_geo_json).only_if(&self.always(shape.not_null()))
            }
            SetFunction::Concat(separator) => {
                let text = call(&Function::Str, vec![value]);
                let column = text.only_if(first).column(Type::Text, |term| Some(term.lexical()));
                let joined = self.add(Sql::Join(separator.clone()), false, Some(column)).padded();
                Cases::from(Term::computed(xsd::STRING, joined)).only_if(&self.always(text.bound()))
            }
        }
    }

    /// Computes (n·Σx² − (Σx)²) / (n·(n − 1)) in decimals, since doubles would lose digits.
    fn variance(&mut self, value: &Cases, first: &Expr, of_sample: bool) -> Cases {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        let of = |operation, a: &Cases, b: &Cases| {
            call(&Function::Arithmetic(operation), vec![a.clone(), b.clone()])
        };
        let constant = |value| Cases::from(integer(Expr::int(value)));
        let exact = call(&Function::Cast(xsd::DECIMAL.into()), vec![value.clone()]);
        let (sum, squares) =
            (self.sum(&exact, first), self.sum(&of(Multiply, &exact, &exact), first));
        let count = Cases::from(integer(self.count(first.clone())));
        let freedom = of(Subtract, &count, &constant(of_sample.into()));
        let spread = of(Subtract, &of(Multiply, &count, &squares), &of(Multiply, &sum, &sum));
        // Adding this zero gives the result the type of AVG, and makes it an error where AVG is.
        let zero = of(Multiply, &self.sum(value, first), &constant(0));
        of(Add, &of(Divide, &spread, &of(Multiply, &count, &freedom)), &zero)
    }

    fn zero_if_empty(&mut self) -> Cases {
        Cases::from(integer(Expr::int(0))).only_if(&self.has_rows().negated())
    }

    fn extreme(&mut self, function: Sql, value: &Cases) -> Cases {
        let mut notes = value.terms().map(|term| term.notes.clone()).reduce(|mut all, notes| {
            all.merge(&notes);
            all
        });
        let is_one_shape = value.terms().all(|term| term.has_shape_of(&value.cases[0].1));
        let own = value
            .terms()
            .next()
            .filter(|term| is_one_shape && term.placeholders().count() == 1)
            .and_then(|term| {
                let column = value.column(term.placeholders().next()?.ty(), |term| {
                    term.placeholders().next().cloned()
                });
                (sort_value(value)? == column).then_some((term, column))
            });
        let (result, mut term) = match (own, value.kind()) {
            (Some((term, column)), _) => {
                let result = self.add(function, false, Some(column));
                (result.clone(), term.with_placeholders([result]))
            }
            (_, Some(kind))
                if matches!(
                    Family::of(kind.as_ref()),
                    Family::Iri | Family::Blank | Family::String | Family::Tagged
                ) =>
            {
                let result = self.add(
                    function,
                    false,
                    Some(value.column(Type::Text, |term| Some(term.lexical()))),
                );
                (result.clone(), Term::of(kind.clone(), result))
            }
            (_, kind) => {
                let keyed =
                    value.encoded().after_key(Expr::local(Local::TermKey, [value.encoded()]));
                let result = self.add(function, false, Some(keyed));
                let term =
                    Term::dynamic(Expr::local(Local::AfterKey(Type::Text), [result.clone()]));
                notes.iter_mut().for_each(|notes| notes.among = None);
                (
                    result,
                    kind.map_or_else(
                        || term.clone(),
                        |kind| Term::of(kind.clone(), term.lexical()),
                    ),
                )
            }
        };
        term.notes = notes.unwrap_or_default();
        term.notes.value_type = common_value_type(value.terms());
        Cases::unless_null(&result, term)
    }

    /// Sums a group that has rows. The sum has the type of the group's widest number.
    fn sum(&mut self, value: &Cases, first: &Expr) -> Cases {
        let addends: Vec<(Expr, Addend)> = value
            .cases
            .iter()
            .filter_map(|(guard, term)| Some((guard.clone(), Addend::of(term)?)))
            .collect();
        let is_int = addends
            .iter()
            .filter_map(|(_, addend)| addend.exact.as_ref())
            .all(|exact| exact.ty() == Type::Int);
        let guarded = |ty: Type, part: &dyn Fn(&Addend) -> Option<Expr>| {
            let arm = |(guard, addend): &(Expr, Addend)| {
                Some((Expr::and([guard.clone(), addend.valid.clone()]), part(addend)?))
            };
            Expr::case(addends.iter().filter_map(arm), Expr::null(ty))
        };
        // With one shape, a row that fails its guard leaves the sum unbound whatever it adds.
        let column = |ty: Type, part: &dyn Fn(&Addend) -> Option<Expr>| match &addends[..] {
            [(_, only)] if only.rank.as_const().is_some() => part(only).unwrap_or(Expr::null(ty)),
            _ => guarded(ty, part),
        };
        let exact = match is_int {
            true => column(Type::Int, &|addend| addend.exact.clone()),
            false => column(Type::Decimal, &|addend| {
                Some(Expr::op(Op::ToDecimal, [addend.exact.clone()?]))
            }),
        };
        let exact = self.add(Sql::Sum, false, Some(exact.when(first.clone())));
        let floating = column(Type::Double, &|addend| addend.floating.clone());
        let floating = self.add(Sql::Sum, false, Some(floating.when(first.clone())));

        let rank = guarded(Type::Int, &|addend| Some(addend.rank.clone()));
        let can_be = |rank: &Rank| {
            addends.iter().any(|(_, each)| {
                each.rank.as_const().is_none_or(|own| *own == Value::Int(*rank as i64))
            })
        };
        let ranks: Vec<Rank> = Rank::ALL.into_iter().filter(can_be).collect();
        let widest = (ranks.len() > 1).then(|| self.add(Sql::Max, false, Some(rank.clone())));
        let mut is_valid = vec![Expr::op(Op::Valid, [exact.clone()])];
        is_valid.extend((!floating.is_null()).then(|| exact.clone().not_null().negated()));
        let is_valid = if is_int { Expr::TRUE } else { Expr::or(is_valid) };
        let are_numbers = match &addends[..] {
            [(guard, Addend { exact: Some(value), floating: None, valid, .. })]
                if *first == Expr::TRUE && !is_int =>
            {
                self.always_for_sum(&Expr::and([guard.clone(), valid.clone()]), value)
            }
            _ => self.always(rank.not_null()),
        };
        // The rows that are summed may all be exact, although the group has a double.
        let may_lack_doubles = *first != Expr::TRUE && !exact.is_null() && !floating.is_null();
        let floating = if may_lack_doubles { floating.padded() } else { floating };
        let is_sound = Expr::and([self.has_rows(), are_numbers, is_valid]);

        let scales = value.terms().map(|term| term.notes.scale).collect::<Option<Vec<_>>>();
        let total = |rank: Rank| {
            let guard = widest.iter().map(|widest| widest.clone().same(Expr::int(rank as i64)));
            let guard = Expr::and(guard.chain([is_sound.clone()]));
            let mut total = match rank {
                Rank::Integer => integer(exact.clone()),
                Rank::Decimal => Term::computed(xsd::DECIMAL, exact.clone()),
                Rank::Float | Rank::Double => Term::computed(xsd::DOUBLE, floating.clone()),
            };
            total.notes.scale = total.notes.scale.or(scales.iter().flatten().copied().max());
            let mut total = Cases::from(total).only_if(&guard);
            if rank >= Rank::Float && !exact.is_null() {
                let rest = Term::computed(xsd::DECIMAL, exact.clone().padded()).into();
                total = call(&Function::Arithmetic(Arithmetic::Add), vec![total, rest]);
            }
            if rank == Rank::Float {
                call(&Function::Cast(xsd::FLOAT.into()), vec![total])
            } else {
                total
            }
        };
        ranks.into_iter().map(total).flat_map(|total| total.cases).collect()
    }
}

/// Whether `value` is NULL or not valid where its part `operand` is not valid.
fn passes_invalid(value: &Expr, operand: &Expr) -> bool {
    match value {
        _ if value == operand => true,
        Expr::Op(Op::Add | Op::Subtract | Op::Multiply, args) => {
            args.iter().any(|arg| passes_invalid(arg, operand))
        }
        _ => false,
    }
}

/// The value that a term of one shape adds to a sum.
struct Addend {
    valid: Expr,
    /// The number's place in the order of promotion, or NULL where the term is no number.
    rank: Expr,
    exact: Option<Expr>,
    floating: Option<Expr>,
}

impl Addend {
    /// Returns `None` if the term is never a number.
    fn of(term: &Term) -> Option<Addend> {
        let rank = match &term.kind {
            Some(kind) => Some(Rank::of(kind.as_ref().datatype()?)?),
            None => None,
        };
        let read = |reader: Local| Expr::local(reader, [term.encoded()]);
        Some(match (TypedValue::of(term), rank) {
            (Some(view), Some(rank)) => Addend {
                rank: Expr::int(rank as i64),
                exact: view.exact(),
                floating: (rank == Rank::Double).then(|| view.double()),
                // An invalid decimal shows in the sum, which spares a test of each row.
                valid: match view.exact() {
                    Some(exact) if view.valid == Expr::op(Op::Valid, [exact.clone()]) => Expr::TRUE,
                    _ => view.valid,
                },
            },
            _ => Addend {
                valid: rank.map_or(Expr::TRUE, |_| read(Local::Rank).not_null()),
                rank: rank.map_or_else(|| read(Local::Rank), |rank| Expr::int(rank as i64)),
                exact: rank.is_none_or(|rank| rank <= Rank::Decimal).then(|| read(Local::Exact)),
                floating: rank
                    .is_none_or(|rank| rank >= Rank::Float)
                    .then(|| read(Local::Floating)),
            },
        })
    }
}
