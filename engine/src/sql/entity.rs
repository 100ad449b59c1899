//! Offers a class as a table, with a row for each instance and a column for each property.
//!
//! A scan becomes a SPARQL query for just the columns that it reads. A property with at most one
//! value is an OPTIONAL. The others share one OPTIONAL over a UNION, so that their values do not
//! multiply, and DataFusion gathers those rows into lists:
//!
//! ```text
//! Scan entities.Customer          Aggregate by iri and name: array_agg(phone), array_agg(tag)
//!   name, phone, tag       =>       SELECT * { ?iri a :Customer OPTIONAL { ?iri :name ?name }
//!                                     OPTIONAL { { ?iri :phone ?phone } UNION { ?iri :tag ?tag } } }
//! ```

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::array_agg;
use datafusion::functions_nested::sort::array_sort_udf;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, TableType, ident, lit, when,
};
use ontolake_sparql::{Cancellation, InstanceProperty, Output};
use oxrdf::NamedNode;

use super::IqTable;
use super::names::{Named, distinct_names};
use crate::error::Error;
use crate::exec::Plan;
use crate::query::{Query, QueryEngine};
use crate::results;
use crate::runtime::large_stack;

const IRI: &str = "iri";

#[derive(Clone)]
pub(crate) struct EntityTable {
    engine: Arc<QueryEngine>,
    class: NamedNode,
    /// The columns after `iri`.
    pub columns: Arc<[PropertyColumn]>,
    schema: SchemaRef,
}

pub(crate) struct PropertyColumn {
    pub name: String,
    pub property: InstanceProperty,
    /// The type of one value, even if the column is a list.
    value_type: DataType,
}

impl PropertyColumn {
    fn new(name: String, property: InstanceProperty) -> PropertyColumn {
        let values = Output { name: name.clone(), binding: property.values.clone() };
        let schema = results::schema(&[results::Column::of(&values)], false);
        PropertyColumn { name, property, value_type: schema.field(0).data_type().clone() }
    }

    fn field(&self) -> Field {
        let ty = match self.property.is_single_valued {
            true => self.value_type.clone(),
            false => DataType::new_list(self.value_type.clone(), true),
        };
        Field::new(&self.name, ty, true)
    }
}

/// The variable and the field that hold the values of the table's column at this index.
fn variable(index: usize) -> String {
    format!("c{index}")
}

impl EntityTable {
    /// Finds the columns of a class. It needs a large stack.
    pub fn new(
        engine: &Arc<QueryEngine>,
        class: &NamedNode,
        cancellation: &Cancellation,
    ) -> Result<EntityTable, Error> {
        let properties =
            engine.compiler.properties_of(class, cancellation).map_err(Error::input)?;
        let terms = properties.iter().map(|it| Named { iri: it.iri.clone(), is_class: false });
        let column = |(name, term): (String, Named)| {
            let at = properties.binary_search_by_key(&&term.iri, |it| &it.iri).ok()?;
            Some(PropertyColumn::new(name, properties[at].clone()))
        };
        let names = distinct_names(terms, &engine.prefixes, &[IRI]);
        let columns: Arc<[_]> = names.into_iter().filter_map(column).collect();
        let iri = Field::new(IRI, DataType::Utf8, true);
        let fields = [iri].into_iter().chain(columns.iter().map(PropertyColumn::field));
        let schema = Schema::new(Vec::from_iter(fields)).into();
        Ok(EntityTable { engine: engine.clone(), class: class.clone(), columns, schema })
    }

    /// Makes the plan that takes the place of a scan, whose columns are named as in `wanted`. It
    /// needs a large stack.
    pub(super) fn unfold(
        &self,
        projection: Option<&[usize]>,
        limit: Option<usize>,
        wanted: &DFSchema,
    ) -> Result<LogicalPlan> {
        let all = || Vec::from_iter(0..self.schema.fields().len());
        let read = projection.map_or_else(all, <[usize]>::to_vec);
        let mut properties = Vec::from_iter(read.iter().copied().filter(|index| *index > 0));
        properties.sort_unstable();
        properties.dedup();
        let (single, lists): (Vec<usize>, Vec<usize>) =
            properties.iter().partition(|at| self.columns[**at - 1].property.is_single_valued);
        // The IRI is built only if it is read, or if lists are gathered by it.
        let iri = (read.contains(&0) || !lists.is_empty() || single.is_empty()).then_some(0);
        let keys = Vec::from_iter(iri.into_iter().chain(single.iter().copied()));

        let selected = [&keys[..], &lists].concat();
        let query = Query::new(self.query(&selected, &single, &lists, limit));
        let field = |index: &usize| {
            let ty = index.checked_sub(1).map(|at| self.columns[at].value_type.clone());
            Field::new(variable(*index), ty.unwrap_or(DataType::Utf8), true)
        };
        let table = IqTable::of_query(&self.engine, &query, &Cancellation::default())?
            .with_schema(Schema::new(Vec::from_iter(selected.iter().map(field))));
        let mut plan =
            LogicalPlanBuilder::scan("entity", provider_as_source(Arc::new(table)), None)?;
        if !lists.is_empty() {
            let gathered = |index: &usize| {
                let value = ident(variable(*index));
                let values = array_agg(value.clone()).filter(value.is_not_null()).build()?;
                Ok(values.alias(format!("all_{index}")))
            };
            let gathered = lists.iter().map(gathered).collect::<Result<Vec<_>>>()?;
            plan = plan.aggregate(keys.iter().map(|index| ident(variable(*index))), gathered)?;
        }
        let column = |(index, name): (&usize, datafusion::common::Column)| {
            let value = match lists.contains(index) {
                true => sorted(ident(format!("all_{index}")), &self.columns[index - 1].value_type)?,
                false => ident(variable(*index)),
            };
            Ok(value.alias_qualified(name.relation, name.name))
        };
        let columns = read.iter().zip(wanted.columns()).map(column);
        plan.project(columns.collect::<Result<Vec<_>>>()?)?.build()
    }

    /// Writes the query that selects the columns at the indexes `selected`.
    fn query(
        &self,
        selected: &[usize],
        single: &[usize],
        lists: &[usize],
        limit: Option<usize>,
    ) -> String {
        let triple = |index: &usize| {
            format!("{{ ?c0 {} ?{} }}", self.columns[index - 1].property.iri, variable(*index))
        };
        let optionals = single.iter().map(|index| format!(" OPTIONAL {}", triple(index)));
        let mut pattern = format!("?c0 a {}{}", self.class, String::from_iter(optionals));
        if let Some(limit) = limit {
            pattern = format!("{{ SELECT * {{ {pattern} }} LIMIT {limit} }}");
        }
        if !lists.is_empty() {
            let union = Vec::from_iter(lists.iter().map(triple)).join(" UNION ");
            pattern += &format!(" OPTIONAL {{ {union} }}");
        }
        let variables = selected.iter().map(|index| format!("?{} ", variable(*index)));
        format!("SELECT {}{{ {pattern} }}", String::from_iter(variables))
    }
}

/// Sorts a list, and gives the empty list for NULL.
fn sorted(list: Expr, value_type: &DataType) -> Result<Expr> {
    let empty = lit(ScalarValue::List(ScalarValue::new_list_nullable(&[], value_type)));
    when(list.clone().is_null(), empty).otherwise(array_sort_udf().call(vec![list]))
}

#[async_trait]
impl TableProvider for EntityTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Only a plan that was not optimised gets here, since the optimiser's rule unfolds each scan.
    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        let schema = projection.map_or(Ok((*self.schema).clone()), |it| self.schema.project(it))?;
        let (wanted, projection) = (DFSchema::try_from(schema)?, projection.map(|it| &it[..]));
        let plan = large_stack::grow(|| self.unfold(projection, limit, &wanted))?;
        session.create_physical_plan(&plan).await
    }
}

impl fmt::Debug for EntityTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntityTable").field("class", &self.class).finish_non_exhaustive()
    }
}
