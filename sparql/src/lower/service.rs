//! Lowers a SERVICE clause to a scan whose columns are encoded terms.

use super::{Lowerer, Solutions};
use crate::binding::Binding;
use crate::iq::{Input, Scan};
use crate::pattern::Service;
use crate::shape::{Part, Term};

impl Lowerer<'_> {
    pub(super) fn service(&mut self, Service { relation, names, .. }: &Service) -> Solutions {
        let columns: Vec<_> =
            relation.columns.iter().map(|it| (self.vars.fresh(it.ty), it.clone())).collect();
        let bindings = names.iter().zip(&columns).map(|(name, (var, column))| {
            let term = Term::new(None, vec![Part::raw((*var).into())]);
            (*name, Binding { tag: None, shapes: vec![(0, term)], certain: !column.nullable })
        });
        let bindings = bindings.collect();
        Solutions::over(Input::Scan(Scan { relation: relation.clone(), columns }), bindings)
    }
}
