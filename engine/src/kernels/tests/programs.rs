//! Tests kernels and programs against the reference, and what a program promises beyond values.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, StringViewArray};
use arrow::datatypes::Float64Type;
use datafusion::error::Result;
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_sparql::eval::{LONGEST_TEXT, Local};
use ontolake_sparql::iq::{Expr, Var};

use super::expressions::{Generator, reference};
use super::values::{Random, read};
use crate::kernels::{Budget, Layout, Program};

/// Runs `programs` random programs over one random batch.
fn check(seed: u64, programs: usize, filters: usize, depth: usize) {
    let mut random = Random::new(seed);
    let types = [&Type::ALL[..], &Type::ALL, &[Type::Decimal]].concat();
    let vars: Vec<Var> = types.iter().zip(0..).map(|(ty, id)| Var { id, ty: *ty }).collect();
    let layout = Layout(vars.iter().map(|var| (*var, random.form(var.ty))).collect());
    let count = random.pick(&[0, 1, 2, 9, 9, 9, 20, 70]);
    let (arrays, columns): (Vec<_>, Vec<_>) =
        layout.0.iter().map(|(_, form)| random.column(form, count)).unzip();
    let rows: Vec<Vec<Value>> =
        (0..count).map(|row| columns.iter().map(|column| column[row].clone()).collect()).collect();

    for _ in 0..programs {
        let ty = random.pick(&[&Type::ALL[..5], &[Type::Bool, Type::Bool], &types].concat());
        let filters = random.below(filters + 1);
        let mut generator =
            Generator { random: &mut random, vars: &vars, rows: &rows, earlier: Vec::new() };
        let filters: Vec<Expr> = (0..filters).map(|_| generator.expr(Type::Bool, 2)).collect();
        let outputs = [generator.expr(ty, depth), generator.expr(Type::Decimal, depth)];
        let outputs = outputs.map(|expr| (layout.column_type(&expr), expr)).map(|(a, b)| (b, a));
        let program = Program::compile(&layout, &filters, &outputs).unwrap();

        let passes =
            |row: &Vec<Value>| filters.iter().all(|it| reference(it, row) == Value::Bool(true));
        let mask: Vec<bool> = rows.iter().map(passes).collect();
        assert_eq!(
            program.mask(&arrays, count, &Budget::default()).unwrap(),
            mask.clone().into(),
            "{seed}: {filters:?}"
        );
        let kept: Vec<_> =
            rows.iter().zip(mask).filter_map(|(row, is)| is.then_some(row)).collect();
        let (results, length) = program
            .evaluate(&arrays, count, &Budget::default())
            .unwrap_or_else(|error| panic!("{seed}: {error} in {outputs:?}"));
        assert_eq!(length, kept.len());
        for ((expr, form), array) in outputs.iter().zip(results) {
            assert_eq!(array.len(), length);
            for (value, row) in read(form, &array).into_iter().zip(&kept) {
                let inputs = || Vec::from_iter(expr.vars().iter().map(|it| &row[it.id as usize]));
                assert_eq!(value, reference(expr, row), "{seed}: {expr:?} of {:?}", inputs());
            }
        }
    }
}

#[test]
fn each_kernel_agrees_with_the_reference() {
    (0..150).for_each(|seed| check(seed, 30, 0, 1));
}

#[test]
fn filters_and_nested_expressions_agree_with_the_reference() {
    (1_000_000..1_000_100).for_each(|seed| check(seed, 10, 3, 4));
}

const NUMBER: Var = Var { id: 0, ty: Type::Int };
const TEXT: Var = Var { id: 1, ty: Type::Text };

/// Runs a program over rows that are numbered from 0, and have these texts.
fn run(texts: &[&str], filters: &[Expr], outputs: &[Expr]) -> Result<(Vec<ArrayRef>, usize)> {
    let layout = Layout([NUMBER, TEXT].map(|var| (var, ColumnType::general(var.ty))).into());
    let outputs: Vec<_> = outputs.iter().map(|it| (it.clone(), layout.column_type(it))).collect();
    let columns: [ArrayRef; 2] = [
        Arc::new(Int64Array::from_iter_values(0..texts.len() as i64)),
        Arc::new(StringViewArray::from_iter_values(texts)),
    ];
    Program::compile(&layout, filters, &outputs)?.evaluate(
        &columns,
        texts.len(),
        &Budget::default(),
    )
}

fn number_is(how: Comparison, constant: i64) -> Expr {
    Expr::Op(Op::Compare(how), vec![NUMBER.into(), Expr::int(constant)])
}

#[test]
fn what_can_fail_sees_only_the_rows_that_need_it() {
    let mut texts = vec!["http://example.com/a"; 100];
    texts[7] = "not an IRI";
    let checked = Expr::Local(Local::CheckIri("m".into()), vec![TEXT.into()]);
    let test = Expr::Op(Op::HasScheme, vec![checked.clone()]);
    let (is_sound, is_unsound) =
        (number_is(Comparison::NotEqual, 7), number_is(Comparison::Equal, 7));
    let other =
        Expr::Op(Op::Case, vec![is_unsound.clone(), Expr::text("-"), Expr::null(Type::Text)]);

    let error = run(&texts, &[test.clone(), is_sound.clone()], &[]).unwrap_err();
    assert!(error.to_string().contains("invalid IRI <not an IRI>"), "{error}");
    let filters = [is_sound.clone(), test.clone()];
    assert_eq!(run(&texts, &filters, std::slice::from_ref(&checked)).unwrap().1, 99);
    let guarded = [
        Expr::Op(Op::Case, vec![is_sound.clone(), checked.clone(), Expr::text("-")]),
        Expr::Op(
            Op::Case,
            vec![is_unsound.clone(), Expr::FALSE, test.clone(), test.clone(), Expr::FALSE],
        ),
        Expr::Op(Op::Coalesce, vec![other, checked]),
        Expr::Op(Op::And, vec![is_sound, test.clone()]),
        Expr::Op(Op::Or, vec![is_unsound, test]),
    ];
    assert_eq!(run(&texts, &[], &guarded).unwrap().1, 100);
}

#[test]
fn a_volatile_function_is_new_for_each_row_and_mention() {
    let random = Expr::Local(Local::Random, Vec::new());
    let (columns, _) = run(&["a", "b"], &[], &[random.clone(), random]).unwrap();
    let values = columns.iter().flat_map(|it| it.as_primitive::<Float64Type>().values().to_vec());
    assert_eq!(std::collections::HashSet::<u64>::from_iter(values.map(f64::to_bits)).len(), 4);
}

#[test]
fn a_common_subexpression_is_computed_once() {
    let upper = Expr::Op(Op::Upper, vec![TEXT.into()]);
    let filter = Expr::Op(Op::NotNull, vec![upper.clone()]);
    let (columns, _) = run(&["a", "b"], &[filter], &[upper.clone(), upper]).unwrap();
    assert!(Arc::ptr_eq(&columns[0], &columns[1]));
}

#[test]
fn a_filter_that_keeps_every_row_copies_nothing() {
    let layout = Layout(vec![(NUMBER, ColumnType::general(Type::Int))]);
    let output = (NUMBER.into(), layout.0[0].1.clone());
    let program = Program::compile(&layout, &[number_is(Comparison::Less, 9)], &[output]).unwrap();
    let columns: [ArrayRef; 1] = [Arc::new(Int64Array::from(vec![1, 2]))];
    assert!(Arc::ptr_eq(
        &program.evaluate(&columns, 2, &Budget::default()).unwrap().0[0],
        &columns[0]
    ));
}

#[test]
fn long_lists_and_deep_expressions_fit_an_ordinary_stack() {
    let even = || (0..10_000).map(|n| 2 * n);
    let list = Expr::Op(Op::In, [NUMBER.into()].into_iter().chain(even().map(Expr::int)).collect());
    let any = Expr::Op(Op::Or, even().map(|n| number_is(Comparison::Equal, n)).collect());
    assert_eq!(run(&["a"; 10], &[list, any], &[]).unwrap().1, 5);

    let deep = (0..600).fold(Expr::from(TEXT), |inner, n| {
        let inner = Expr::Op(Op::Lower, vec![inner]);
        Expr::Op(Op::Case, vec![number_is(Comparison::NotEqual, n), inner, Expr::text("b")])
    });
    let (columns, _) = run(&["A"; 601], &[], &[deep]).unwrap();
    assert_eq!(columns[0].as_string_view().iter().filter(|it| *it == Some("a")).count(), 1);
}

#[test]
fn a_text_that_is_too_long_fails_the_query() {
    let half = "a".repeat(LONGEST_TEXT / 2);
    let concat = |count| [Expr::Op(Op::Concat, vec![TEXT.into(); count])];
    assert!(run(&[&half], &[], &concat(2)).is_ok());
    let error = run(&[&half], &[], &concat(3)).unwrap_err();
    assert!(error.to_string().contains("a text of more than 64 MiB"), "{error}");
}
