//! Wraps IQ's conditions as an expression for DataFusion's joins.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::{DataType, Field};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use ontolake_sparql::Cancellation;
use ontolake_sparql::iq::Expr;

use crate::kernels::{Budget, Layout, Program};

static DEFAULT_OPTIONS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);

/// A function of the columns of `layout` that is true where all `conditions` are.
#[derive(Clone, Debug)]
pub(crate) struct Predicate {
    pub layout: Layout,
    pub conditions: Vec<Expr>,
    program: Arc<Program>,
    signature: Signature,
    cancellation: Cancellation,
}

impl Predicate {
    pub fn new(layout: Layout, conditions: Vec<Expr>) -> Result<Predicate> {
        let program = Program::compile(&layout, &conditions, &[])?.into();
        let types = layout.0.iter().map(|(_, ty)| ty.data_type.clone()).collect();
        // DataFusion neither folds nor moves a volatile function.
        let signature = Signature::exact(types, Volatility::Volatile);
        Ok(Predicate {
            layout,
            conditions,
            program,
            signature,
            cancellation: Cancellation::default(),
        })
    }

    /// Marks the rows that pass, given an array for each column of the layout.
    pub fn mask(&self, columns: &[ArrayRef], rows: usize, budget: &Budget) -> Result<BooleanArray> {
        if rows == 0 {
            Ok(BooleanArray::new_null(0))
        } else {
            self.program.mask(columns, rows, budget)
        }
    }

    /// Returns a call of the predicate on a batch that has exactly the columns of the layout.
    pub fn call(&self, cancellation: Cancellation) -> Arc<dyn PhysicalExpr> {
        let schema = self.layout.schema();
        let columns = schema.fields().iter().enumerate();
        let columns = columns.map(|(at, field)| Arc::new(Column::new(field.name(), at)) as _);
        Arc::new(ScalarFunctionExpr::new(
            self.name(),
            Arc::new(ScalarUDF::new_from_impl(Predicate { cancellation, ..self.clone() })),
            columns.collect(),
            Field::new(self.name(), DataType::Boolean, true).into(),
            DEFAULT_OPTIONS.clone(),
        ))
    }
}

impl ScalarUDFImpl for Predicate {
    fn name(&self) -> &str {
        "predicate"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // Cancellation is checked here, since a join may test many pairs before it gives a row.
        let budget = Budget::new(self.cancellation.clone());
        budget.check()?;
        let rows = call.number_rows;
        let columns = call.args.into_iter().map(|arg| arg.into_array(rows));
        let mask = self.program.mask(&columns.collect::<Result<Vec<_>>>()?, rows, &budget)?;
        Ok(ColumnarValue::Array(Arc::new(mask)))
    }
}

impl PartialEq for Predicate {
    fn eq(&self, other: &Predicate) -> bool {
        (&self.layout, &self.conditions) == (&other.layout, &other.conditions)
    }
}

impl Eq for Predicate {}

impl Hash for Predicate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.layout, &self.conditions).hash(state);
    }
}
