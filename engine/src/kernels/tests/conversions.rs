//! Tests the conversions between the forms of each type, and to and from plain Arrow types.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::kernels::cmp;
use arrow::datatypes::{DataType, Field, Int8Type, TimeUnit};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::{
    array_of, convert, imported, natural, natural_type, parsed, spelled,
};
use ontolake_sparql::eval::Local;

use super::values::{Random, read};

fn cases(count: u64, mut check: impl FnMut(&mut Random, &ColumnType, &ArrayRef, &[Value])) {
    for seed in 0..count {
        let mut random = Random::new(seed);
        let ty = random.pick(&[&Type::ALL[..], &[Type::Decimal; 6]].concat());
        let (form, rows) = (random.form(ty), random.pick(&[0, 1, 1, 8]));
        let (array, values) = random.column(&form, rows);
        check(&mut random, &form, &array, &values);
    }
}

#[test]
fn every_form_gives_back_its_values_and_their_spellings() {
    cases(1000, |_, form, array, values| {
        assert_eq!(read(form, array), values);
        let spellings = values.iter().map(|value| (!value.is_null()).then(|| value.to_string()));
        assert_eq!(spelled(array, form.ty).unwrap(), spellings.collect::<StringArray>());

        let narrowest = ColumnType::of_values(form.ty, values.iter());
        let may_be_spelled = form.is_spelled() || form.is_in_nanoseconds();
        assert!(may_be_spelled || !narrowest.is_spelled(), "{values:?}");
        let native = if form.is_spelled() { &narrowest } else { form };
        assert_eq!(read(native, &parsed(array, form.ty).unwrap()), values);

        let json = serde_json::to_string(form).unwrap();
        assert_eq!(serde_json::from_str::<ColumnType>(&json).unwrap(), *form);
    });
}

#[test]
fn a_conversion_keeps_the_values_or_fails_where_one_does_not_fit() {
    cases(3000, |random, form, array, values| {
        let other = random.form(form.ty);
        let common = form.common(&other);
        assert_eq!(read(&common, &convert(array, &common).unwrap()), values);
        let converted = convert(array, &other).ok().map(|array| read(&other, &array));
        let fits = array_of(&other, values.iter()).is_ok();
        assert_eq!(converted.as_deref(), fits.then_some(values), "{form:?} to {other:?}");
    });
}

#[test]
fn arrow_orders_a_native_form_as_min_does() {
    cases(600, |_, form, array, values| {
        if form.is_spelled() || form.ty == Type::Double || values.len() < 2 {
            return;
        }
        let less = cmp::lt(&array.slice(0, values.len() - 1), &array.slice(1, values.len() - 1));
        let key = |value: &Value| Local::ValueKey.apply(std::slice::from_ref(value)).unwrap();
        for (pair, is_less) in values.windows(2).zip(&less.unwrap()) {
            let (a, b) = (key(&pair[0]), key(&pair[1]));
            assert_eq!(is_less, a.as_str().zip(b.as_str()).map(|(a, b)| a < b), "{pair:?}");
        }
    });
}

#[test]
fn a_plain_sql_type_gets_the_same_values_or_none() {
    let mut converted = 0;
    cases(1500, |random, form, array, values| {
        let to = match (form.ty, random.one_in(2)) {
            (Type::Double, _) => return,
            (Type::Decimal, true) => DataType::Decimal128(15, 1),
            (Type::Timestamp, true) => DataType::Timestamp(TimeUnit::Second, None),
            (ty, _) => natural_type(ty, Some(2)),
        };
        if let Ok(plain) = natural(array, form.ty, &to) {
            assert_eq!(*plain.data_type(), to);
            let own = ColumnType::of_field(&Field::new("", to, true));
            assert_eq!(read(&own, &imported(&plain).unwrap()), values);
            assert!(!values.iter().any(|value| value.as_str() == Some("NaN")));
            converted += 1;
        }
    });
    assert!(converted > 900, "{converted}");
}

#[test]
fn any_arrow_array_is_imported_in_the_form_of_its_field() {
    let decimal = |value: i128, precision, scale| -> ArrayRef {
        let array = Decimal128Array::from(vec![value]);
        Arc::new(array.with_precision_and_scale(precision, scale).unwrap())
    };
    let cases: [(ArrayRef, &str); 15] = [
        (Arc::new(Int8Array::from(vec![-7])), "-7"),
        (Arc::new(UInt64Array::from(vec![u64::MAX])), "18446744073709551615"),
        (Arc::new(Float32Array::from(vec![0.1])), "1.0E-1"),
        (Arc::new(Float64Array::from(vec![-0.0])), "0.0E0"),
        (
            Arc::new(Decimal32Array::from(vec![-150]).with_precision_and_scale(5, 2).unwrap()),
            "-1.5",
        ),
        (decimal(5, 15, 2), "0.05"),
        (decimal(12, 5, -3), "12000"),
        (decimal(-12, 38, -40), &format!("-12{}", "0".repeat(40))),
        (Arc::new(Date64Array::from(vec![86_400_000])), "1970-01-02"),
        (Arc::new(TimestampNanosecondArray::from(vec![-1])), "1969-12-31T23:59:59.999999999"),
        (
            Arc::new(TimestampSecondArray::from(vec![1]).with_timezone("+02:00")),
            "1970-01-01T00:00:01Z",
        ),
        (Arc::new(Time32MillisecondArray::from(vec![61_500])), "00:01:01.5"),
        (Arc::new(BinaryArray::from_iter_values([[0xAB, 1]])), "AB01"),
        (Arc::new(DictionaryArray::<Int8Type>::from_iter(["é"])), "é"),
        (Arc::new(NullArray::new(1)), "NULL"),
    ];
    for (array, spelling) in cases {
        let form = ColumnType::of_field(&Field::new("", array.data_type().clone(), true));
        assert_eq!(read(&form, &imported(&array).unwrap())[0].to_string(), spelling);
    }
    // These values are refused, since they would pass for an infinity or NaN.
    assert!(imported(&(Arc::new(Date32Array::from(vec![i32::MAX])) as ArrayRef)).is_err());
    assert!(imported(&decimal(i64::MAX.into(), 15, 2)).is_err());
}
