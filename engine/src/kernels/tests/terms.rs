//! Tests the building of terms from columns in every form.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::spelled;
use ontolake_sparql::iq::Var;
use ontolake_sparql::{Binding, Kind, Notes, Part, Spelling, Term, iri};

use super::values::Random;
use crate::kernels::{Layout, TermBuilder};

const ROWS: usize = 9;

fn term(kind: Kind, parts: Vec<Part>) -> Term {
    Term { kind: Some(kind), parts, notes: Notes::default() }
}

#[test]
fn terms_are_made_of_their_columns_spellings() {
    for seed in 0..300 {
        let mut random = Random::new(seed);
        let (tag, var) = (Var { id: 0, ty: Type::Int }, Var { id: 1, ty: random.pick(&Type::ALL) });
        let form = random.form(var.ty);
        let (array, values) = random.column(&form, ROWS);
        let tags = Int64Array::from_iter((0..ROWS).map(|row| [Some(0), Some(5), None][row % 3]));
        let layout = Layout(vec![(var, form.clone()), (tag, ColumnType::general(Type::Int))]);
        let columns: [ArrayRef; 2] = [array, Arc::new(tags)];
        let spelling = |value: &Value| (!value.is_null()).then(|| value.to_string());

        let bare = term(Kind::Blank, vec![Part::Placeholder(var.into(), Spelling::Raw)]);
        let binding = Binding { tag: None, shapes: vec![(5, bare.clone())], certain: false };
        let builder = TermBuilder::new(&binding, &layout).unwrap();
        assert_eq!(builder.data_type(), form.data_type);
        let texts = spelled(&builder.evaluate(&columns, ROWS).unwrap(), var.ty).unwrap();
        let cells = texts.iter().map(|text| text.map(str::to_owned));
        assert!(cells.eq(values.iter().map(spelling)), "{values:?}");

        let parts = vec![Part::Text("x:".into()), Part::Placeholder(var.into(), Spelling::Encoded)];
        let shapes = vec![(0, term(Kind::Iri, parts)), (5, bare)];
        let builder =
            TermBuilder::new(&Binding { tag: Some(tag), shapes, certain: false }, &layout);
        let json = serde_json::to_string(&builder.unwrap()).unwrap();
        let terms = serde_json::from_str::<TermBuilder>(&json).unwrap().evaluate(&columns, ROWS);
        for (row, term) in terms.unwrap().as_string::<i32>().iter().enumerate() {
            let expected = spelling(&values[row]).filter(|_| row % 3 < 2).map(|text| {
                let mut encoded = "<x:".to_owned();
                iri::push_safe(&mut encoded, &text);
                if row % 3 == 0 { encoded } else { format!("_{text}") }
            });
            assert_eq!(term, expected.as_deref());
        }
    }
}
