//! Tests the operations on raw columns against each function's definition on whole terms.

use ontolake_catalog::op::{Comparison, Field};
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::specialise::specialise;
use super::typed_value::sort_value;
use super::*;
use crate::eval::datum::{Datum, LiteralValue};
use crate::eval::number::Arithmetic;
use crate::eval::{Function, Local};
use crate::pattern::{Form, Formula};
use crate::shape::{Part, Spelling, Term};
use crate::term::Kind;
use crate::testing::interpret::{Row, holds, value};
use crate::testing::pick;
use crate::testing::values::random_value;

#[derive(Clone, Copy)]
enum Sort {
    Number,
    String,
    Calendar,
    Other,
}

const SORTS: [Sort; 4] = [Sort::Number, Sort::String, Sort::Calendar, Sort::Other];

/// Makes a random column, template or constant, which need not fit its datatype.
fn random_term(random: &mut StdRng, vars: &mut Vars, sort: Sort) -> Term {
    use Type::*;
    let typed = |datatypes: &[_]| datatypes.iter().copied().map(Kind::typed).collect::<Vec<_>>();
    let (kinds, types): (Vec<Kind>, &[Type]) = match sort {
        Sort::Number => (
            typed(&[xsd::INTEGER, xsd::DECIMAL, xsd::DOUBLE, xsd::FLOAT, xsd::UNSIGNED_BYTE]),
            &[Int, Int, Decimal, Decimal, Double, Text],
        ),
        Sort::String => (
            [typed(&[xsd::STRING; 3]), ["en", "de"].map(|t| Kind::Tagged(t.into())).into()]
                .concat(),
            &[Text, Text, Int],
        ),
        Sort::Calendar => (
            typed(&[xsd::DATE, xsd::DATE_TIME, xsd::DATE_TIME, xsd::DATE_TIME_STAMP]),
            &[Date, Timestamp, Instant],
        ),
        Sort::Other => (
            [typed(&[xsd::BOOLEAN, xsd::BOOLEAN, xsd::ANY_URI]), vec![Kind::Iri, Kind::Blank]]
                .concat(),
            &[Bool, Int, Text],
        ),
    };
    let (kind, ty) = (pick(random, &kinds), pick(random, types));
    let is_flag = ty == Int && kind == Kind::typed(xsd::BOOLEAN);
    let spelling = if is_flag { Spelling::Boolean } else { Spelling::Raw };
    let placeholder = Part::Placeholder(vars.fresh(ty).into(), spelling);
    match random.random_range(0..8) {
        0..3 => Term::spelled_constant((kind.as_ref(), &random_value(random, ty).to_string())),
        3 => Term::new(Some(kind), vec![Part::Text(pick(random, &["a", "1"]).into()), placeholder]),
        _ => Term::new(Some(kind), vec![placeholder]),
    }
}

fn random_row(random: &mut StdRng, terms: &[Term]) -> Row {
    let vars = crate::iq::vars_of(terms.iter().flat_map(Term::placeholders));
    vars.into_iter().map(|var| (var, random_value(random, var.ty))).collect()
}

/// The encoded term of the one case that applies.
fn result(cases: &Cases, row: &Row) -> Value {
    let applying: Vec<_> = cases.cases.iter().filter(|(guard, _)| holds(guard, row)).collect();
    match applying[..] {
        [] if !cases.certain => Value::Null(Type::Text),
        [(_, term)] if !value(&term.encoded(), row).is_null() => value(&term.encoded(), row),
        _ => panic!("the guards of {cases:?} are wrong for {row:?}"),
    }
}

/// Lists the functions that work on columns, each with its arity and usual argument sorts.
fn functions() -> Vec<(Function, usize, &'static [Sort])> {
    use {Arithmetic::*, Comparison::*, Function as F};
    let mut all = Vec::new();
    let mut add = |functions: &[F], count: usize, sorts: &'static [Sort]| {
        all.extend(functions.iter().map(|function| (function.clone(), count, sorts)))
    };
    for sorts in SORTS.chunks(1) {
        let comparisons = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
        add(&comparisons.map(F::Compare), 2, sorts);
    }
    add(&[Add, Subtract, Multiply, Divide].map(F::Arithmetic), 2, &[Sort::Number]);
    add(
        &[F::Plus, F::Minus, F::Abs, F::Ceil, F::Floor, F::Round, F::IsNumeric],
        1,
        &[Sort::Number],
    );
    let targets = [xsd::STRING, xsd::INTEGER, xsd::DECIMAL, xsd::DOUBLE, xsd::BOOLEAN];
    for sorts in [&[Sort::Number], &[Sort::Number, Sort::String, Sort::Other][..]] {
        add(&targets.map(|target| F::Cast(target.into())), 1, sorts);
    }
    add(
        &[F::Cast(xsd::DATE.into()), F::Cast(xsd::DATE_TIME.into()), F::Seconds],
        1,
        &[Sort::Calendar],
    );
    add(
        &[F::Str, F::Lang, F::Datatype, F::Iri(None), F::IsIri, F::IsBlank, F::IsLiteral],
        1,
        &SORTS,
    );
    let fields = [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute];
    add(&fields.map(F::Field), 1, &[Sort::Calendar]);
    add(&[F::StrLen, F::UCase, F::LCase, F::Concat], 1, &[Sort::String]);
    add(&[F::StrStarts, F::StrEnds, F::Contains, F::StrBefore, F::StrAfter], 2, &[Sort::String]);
    add(&[F::Concat, F::Regex(1 << 20), F::SubStr], 2, &[Sort::String]);
    add(&[F::Concat, F::Regex(1 << 20), F::SubStr, F::Replace(1 << 20)], 3, &[Sort::String]);
    all
}

/// Makes two values of a few shapes, and rows in which each has one shape or is unbound.
fn random_values(random: &mut StdRng) -> ([Cases; 2], Vec<Row>) {
    let (vars, sort) = (&mut Vars::default(), pick(random, &SORTS));
    let terms: Vec<Term> = (0..6).map(|_| random_term(random, vars, sort)).collect();
    let tags = [(); 2].map(|()| vars.fresh(Type::Int));
    let values = [0, 1].map(|at| {
        let case =
            |(n, term): (i64, &Term)| (Expr::from(tags[at]).same(Expr::int(n)), term.clone());
        (0..random.random_range(1..4)).zip(&terms[2 * at..]).map(case).collect()
    });
    let row = |_| {
        let mut row = random_row(random, &terms);
        row.extend(tags.map(|tag| (tag, Value::Int(random.random_range(0..3)))));
        row
    };
    (values, (0..20).map(row).collect())
}

#[test]
fn columns_agree_exactly_where_terms_are_the_same() {
    let random = &mut StdRng::seed_from_u64(4);
    let mut met = 0;
    for _ in 0..600 {
        let (values, rows) = random_values(random);
        let same = values[0].same(&values[1]);
        let packed = pack(&values, Packing::Canonical, &mut Vars::default());
        for row in &rows {
            let terms = values.each_ref().map(|cases| result(cases, row));
            let columns = [0, 1].map(|at| {
                let own = packed.columns[at].iter().map(|(var, expr)| (*var, value(expr, row)));
                own.collect::<Row>()
            });
            let unpacked = columns.each_ref().map(|own| result(&packed.binding.cases(), own));
            let is_same = terms[0] == terms[1] && !terms[0].is_null();
            assert_eq!(unpacked, terms, "{values:?}");
            assert_eq!(columns[0] == columns[1], terms[0] == terms[1], "{terms:?} of {values:?}");
            assert_eq!(holds(&same, row), is_same, "{terms:?} by {same}");
            met += usize::from(is_same);
        }
    }
    assert!(met > 50, "{met}");
}

#[test]
fn an_equality_of_several_shapes_agrees_with_its_definition() {
    let (random, templates) = (&mut StdRng::seed_from_u64(5), Templates::default());
    let equal = Function::Compare(Comparison::Equal);
    let formula =
        Formula::Apply(Form::Function(equal.clone()), [0, 1].map(Formula::Variable).into());
    for _ in 0..600 {
        let (values, rows) = random_values(random);
        let running = crate::Cancellation::default();
        let (lowerer, lookup) =
            (Lowerer::new(&templates, &running), |name: usize| values[name].clone());
        let condition = lowerer.scope(&lookup).truth(&formula, true);
        for row in &rows {
            let terms = values.each_ref().map(|cases| result(cases, row));
            let term = Local::Function(equal.clone()).apply(&terms).unwrap();
            let expected = Local::Truth.apply(&[term]).unwrap() == Value::Bool(true);
            assert_eq!(holds(&condition, row), expected, "{terms:?} by {condition}");
        }
    }
}

#[test]
fn specialised_functions_agree_with_their_definitions() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut faults = Vec::new();
    for (function, count, sorts) in functions() {
        let mut specialised = 0;
        for _ in 0..400 {
            let (usual, vars) = (pick(random, sorts), &mut Vars::default());
            let argument = |at: usize| {
                let usual =
                    if function == Function::SubStr && at > 0 { Sort::Number } else { usual };
                let sort = if random.random_ratio(1, 8) { pick(random, &SORTS) } else { usual };
                random_term(random, vars, sort)
            };
            let terms: Vec<Term> = (0..count).map(argument).collect();
            let own = specialise(&function, &terms.iter().collect::<Vec<_>>());
            specialised += usize::from(own.is_some());
            let whole =
                expression::call(&function, terms.iter().cloned().map(Cases::from).collect());
            for _ in 0..6 {
                let row = random_row(random, &terms);
                let args: Vec<Value> = terms.iter().map(|t| value(&t.encoded(), &row)).collect();
                let expected = Local::Function(function.clone()).apply(&args).unwrap();
                let mut found = own.iter().chain([&whole]).map(|cases| result(cases, &row));
                if let Some(wrong) = found.find(|found| *found != expected) {
                    let args: Vec<String> = args.iter().map(Value::to_string).collect();
                    faults.push(format!(
                        "{function:?}{args:?} over {row:?}: {wrong}, not {expected}"
                    ));
                    break;
                }
            }
        }
        assert!(specialised > 0, "{function:?} was never specialised");
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn effective_boolean_values_agree_with_their_definition() {
    let (random, templates) = (&mut StdRng::seed_from_u64(2), Templates::default());
    for sort in SORTS.into_iter().cycle().take(4000) {
        let term = random_term(random, &mut Vars::default(), sort);
        let row = random_row(random, std::slice::from_ref(&term));
        let running = crate::Cancellation::default();
        let (lowerer, lookup) = (Lowerer::new(&templates, &running), |_| Cases::from(term.clone()));
        let truth =
            |wanted| holds(&lowerer.scope(&lookup).truth(&Formula::Variable(0), wanted), &row);
        let expected = value(&Expr::local(Local::Truth, [term.encoded()]), &row);
        let expected = [true, false].map(|wanted| expected == Value::Bool(wanted));
        assert_eq!([true, false].map(truth), expected, "{term:?} over {row:?}");
    }
}

#[test]
fn sort_columns_order_well_typed_terms_as_their_keys_do() {
    let random = &mut StdRng::seed_from_u64(3);
    let mut compared = 0;
    for _ in 0..8000 {
        let (vars, usual) = (&mut Vars::default(), pick(random, &SORTS));
        let terms = [usual, if random.random_ratio(1, 4) { pick(random, &SORTS) } else { usual }]
            .map(|sort| random_term(random, vars, sort));
        let (tag, count) = (vars.fresh(Type::Int), random.random_range(1..3));
        let case = |(at, term): (i64, &Term)| (Expr::from(tag).same(Expr::int(at)), term.clone());
        let cases: Cases = (0..count).zip(&terms).map(case).collect();
        let Some(column) = sort_value(&cases) else { continue };
        let [a, b] = [0, count - 1].map(|at| {
            let mut row = random_row(random, &terms);
            row.insert(tag, Value::Int(at));
            let key = |reader: Local, of: Expr| value(&Expr::local(reader, [of]), &row).to_string();
            let term = value(&cases.encoded(), &row).to_string();
            let is_known = !matches!(Datum::decode(&term).value, LiteralValue::Unknown);
            let keys = [key(Local::TermKey, cases.encoded()), key(Local::ValueKey, column.clone())];
            is_known.then_some((term, keys))
        });
        if let Some(((a, p), (b, q))) = a.zip(b).filter(|(a, b)| a.1[0] != b.1[0]) {
            assert_eq!(p[1].cmp(&q[1]), p[0].cmp(&q[0]), "{a} and {b} by {column}");
            compared += 1;
        }
    }
    assert!(compared > 500, "{compared}");
}

#[test]
fn a_threshold_parts_a_column_where_its_doubles_do() {
    use Comparison::*;
    let number = |text: &str| text.parse::<bigdecimal::BigDecimal>().unwrap();
    // Some of these lie halfway between two doubles, and round up or down to the even one.
    let constants =
        "0 -0.0 1e-300 0.1 -0.1 40.41 -3.7 1 1024 562949953421312.125 562949953421312.25";
    let columns = [(Type::Int, 0), (Type::Decimal, 0), (Type::Decimal, 4), (Type::Decimal, 17)];
    for (constant, (ty, scale)) in constants.split(' ').flat_map(|it| columns.map(|own| (it, own)))
    {
        let var = Vars::default().fresh(ty);
        let mut column = Term::of(Kind::typed(xsd::DOUBLE), var.into());
        column.notes.scale = Some(scale);
        let other = Term::spelled_constant((Kind::typed(xsd::DOUBLE).as_ref(), constant));
        let double: f64 = constant.parse().unwrap();
        let exact = |double: f64| bigdecimal::BigDecimal::try_from(double).unwrap();
        let edges =
            [double.next_down(), double.next_up()].map(|it| (exact(it) + exact(double)).half());
        let near = edges.iter().flat_map(|edge| {
            (-2..=2).map(|step| edge.with_scale(scale.into()) + number(&format!("{step}e-{scale}")))
        });
        let texts = near.map(|it| crate::eval::decimal(&it).to_string());
        let texts = texts.chain(["NaN", "Infinity"].map(String::from));
        let values: Vec<Value> = texts.filter_map(|it| crate::eval::parse(ty, &it)).collect();
        for how in [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual] {
            for terms in [[&column, &other], [&other, &column]] {
                let cases = specialise(&Function::Compare(how), &terms).unwrap();
                assert!(!format!("{cases:?}").contains("ToDouble"), "{cases:?}");
                for own in &values {
                    let row = Row::from([(var, own.clone())]);
                    let args = terms.map(|term| value(&term.encoded(), &row));
                    let expected = Local::Function(Function::Compare(how)).apply(&args).unwrap();
                    assert_eq!(result(&cases, &row), expected, "{how:?} {args:?}");
                }
            }
        }
    }
}
