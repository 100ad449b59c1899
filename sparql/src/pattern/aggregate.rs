//! Defines the aggregates, and translates their calls.

use std::sync::Arc;

use bigdecimal::BigDecimal;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::spatial::Derivation;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{AggregateFunction, Expression, Function};

use super::geosparql::{aggregate_names, spatial_aggregate};
use super::translate::{Result, Translator, unsupported};
use super::{Formula, Name, Pattern};
use crate::eval::number::parse_decimal;
use crate::parse::ARGUMENTS;

/// The namespace of the aggregates that Jena and Ontop add to SPARQL.
const JENA: &str = "http://jena.apache.org/ARQ/function/aggregate#";

/// The keywords MEDIAN and PERCENTILE are parsed as calls of these IRIs.
pub(crate) const MEDIAN: &str = "http://jena.apache.org/ARQ/function/aggregate#median";
pub(crate) const PERCENTILE: &str = "urn:ontolake:percentile";

#[derive(Clone, Debug)]
pub(crate) enum Aggregate {
    /// `COUNT(*)`, or with variables the number of distinct solutions over them.
    Solutions(Option<Vec<Name>>),
    Of {
        function: SetFunction,
        argument: Formula,
        distinct: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SetFunction {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Concat(Arc<str>),
    /// The variance, or with `root` the standard deviation.
    Variance {
        of_sample: bool,
        root: bool,
    },
    /// The value at this fraction of the sorted values, interpolated between its neighbours.
    Percentile(Literal),
    /// The shape that is derived from all the shapes together.
    Spatial(Derivation),
}

impl SetFunction {
    /// The IRIs of the aggregates beyond SPARQL's.
    pub(crate) fn extensions() -> impl Iterator<Item = NamedNode> {
        let names = ["stdev", "stdev_samp", "stdev_pop", "variance", "var_samp", "var_pop"];
        let iris = names.into_iter().map(|name| format!("{JENA}{name}"));
        let iris = iris.chain([MEDIAN, PERCENTILE].map(String::from));
        iris.chain(aggregate_names()).map(NamedNode::new_unchecked)
    }
}

impl Translator<'_> {
    /// Translates a call over `input`, which gains the variables that its argument needs.
    pub(super) fn aggregate(
        &mut self,
        name: &AggregateFunction,
        mut argument: &Expression,
        distinct: bool,
        input: &mut Pattern,
    ) -> Result<Aggregate> {
        let function = match name {
            AggregateFunction::Count => SetFunction::Count,
            AggregateFunction::Sum => SetFunction::Sum,
            AggregateFunction::Avg => SetFunction::Avg,
            AggregateFunction::Min => SetFunction::Min,
            // SAMPLE may give any value, and the maximum is the same on every run and source.
            AggregateFunction::Max | AggregateFunction::Sample => SetFunction::Max,
            AggregateFunction::GroupConcat { separator } => {
                SetFunction::Concat(separator.as_deref().unwrap_or(" ").into())
            }
            AggregateFunction::Custom(iri) if *iri == *MEDIAN => {
                SetFunction::Percentile(Literal::new_typed_literal("0.5", xsd::DECIMAL))
            }
            AggregateFunction::Custom(iri) if *iri == *PERCENTILE => {
                let fraction;
                (argument, fraction) = percentile_arguments(argument).ok_or_else(|| {
                    Diagnostic::error("PERCENTILE takes a value and a constant from 0 to 1")
                        .hint("write the 90th percentile as `PERCENTILE(?value, 0.9)`")
                })?;
                SetFunction::Percentile(Literal::new_typed_literal(fraction, xsd::DECIMAL))
            }
            AggregateFunction::Custom(iri) if let Some(derivation) = spatial_aggregate(iri) => {
                SetFunction::Spatial(derivation)
            }
            AggregateFunction::Custom(iri) => {
                let name = iri.as_str().strip_prefix(JENA);
                let name = name.ok_or_else(|| unsupported(&format!("the aggregate {iri}")))?;
                SetFunction::Variance {
                    of_sample: !name.ends_with("pop"),
                    root: name.starts_with("stdev"),
                }
            }
        };
        Ok(Aggregate::Of { function, argument: self.formula(argument, input)?, distinct })
    }
}

/// Takes the value and the fraction out of the one argument that the parser gives PERCENTILE.
pub(crate) fn percentile_arguments(argument: &Expression) -> Option<(&Expression, &str)> {
    let Expression::FunctionCall(Function::Custom(name), arguments) = argument else { return None };
    let [value, Expression::Literal(fraction)] = &arguments[..] else { return None };
    let is_exact = matches!(fraction.datatype(), xsd::DECIMAL | xsd::INTEGER);
    let range = BigDecimal::from(0)..=BigDecimal::from(1);
    (*name == *ARGUMENTS && is_exact && range.contains(&parse_decimal(fraction.value())?))
        .then(|| (value, fraction.value()))
}
