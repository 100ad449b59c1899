//! Serialises our operators and functions. Both ends have one version, so the form may change.

use std::sync::{Arc, Mutex, Weak};

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{internal_datafusion_err, internal_err, not_impl_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion_distributed::{
    DistributedCodec, DistributedTaskContext, WorkUnitFeed, WorkUnitFeedProto,
};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{
    ComposedPhysicalExtensionCodec, PhysicalExtensionCodec, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf;
use futures::{StreamExt, stream};
use ontolake_sparql::iq::{Expr, SpatialCondition};
use prost::Message;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::leaf::{Leaf, Work, properties};
use super::worker::WorkerJob;
use super::{Plan, feed};
use crate::exec::{ComputeExec, Operator, Predicate, RebatchExec, TermsExec, operator_of};
use crate::kernels::{decode_aggregate, encode_aggregate};
use crate::planner::source_plan::{self, SourcePlan};

/// The JSON reader refuses values that nest much deeper than an expression of this depth.
const DEEPEST_EXPRESSION: usize = 30;

#[derive(Debug)]
pub(super) struct Codec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, prost::Enumeration)]
enum Kind {
    Rebatch = 1,
    Divided = 2,
    Fed = 3,
    Encoded = 4,
    Compute = 5,
    Terms = 6,
}

#[derive(prost::Message)]
struct Node {
    #[prost(enumeration = "Kind", tag = "1")]
    kind: i32,
    #[prost(bytes, tag = "2")]
    body: Vec<u8>,
    #[prost(message, tag = "3")]
    schema: Option<protobuf::Schema>,
    #[prost(uint64, tag = "4")]
    partitions: u64,
}

/// Whether a worker can read each of the plan's expressions.
pub(super) fn can_encode(plan: &SourcePlan) -> bool {
    fn fits(exprs: &[Expr], levels: usize) -> bool {
        exprs.iter().all(|expr| levels > 0 && fits(expr.args(), levels - 1))
    }
    let mut waiting = vec![plan];
    while let Some(plan) = waiting.pop() {
        let exprs: [&[Expr]; 2] = match &plan.node {
            source_plan::Node::Compute(step) => [&step.filters, &step.exprs],
            source_plan::Node::LakeScan(node) => [node.scan.filters(), &[]],
            source_plan::Node::Join(join) => {
                [join.filter.as_ref().map_or(&[], |it| &it.conditions), &[]]
            }
            // Workers have no spatial join, which a bind join may turn into.
            source_plan::Node::SpatialJoin(_) => return false,
            source_plan::Node::BindJoin(join)
                if !join.exprs().all(|it| {
                    fits(it.args(), DEEPEST_EXPRESSION) && SpatialCondition::of(it).is_none()
                }) =>
            {
                return false;
            }
            _ => [&[], &[]],
        };
        if !exprs.iter().all(|exprs| fits(exprs, DEEPEST_EXPRESSION)) {
            return false;
        }
        waiting.extend(plan.children());
    }
    true
}

fn damaged(why: impl std::fmt::Display) -> datafusion::error::DataFusionError {
    internal_datafusion_err!("a plan cannot be passed on: {why}")
}

fn write(value: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    serde_json::to_writer(out, value).map_err(damaged)
}

fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(damaged)
}

/// Composes the codecs in the order in which a worker has them.
fn composed() -> ComposedPhysicalExtensionCodec {
    ComposedPhysicalExtensionCodec::new(vec![Arc::new(LibraryCodec), Arc::new(Codec)])
}

/// Encodes each operator as a message of its own, since protobuf limits how deep one may nest.
pub(super) fn encode(plan: Plan) -> Result<Vec<u8>> {
    let codec = composed();
    let pack = |node: Plan| {
        let properties = node.properties().clone();
        let bytes = physical_plan_to_bytes_with_extension_codec(node, &codec)?;
        Ok(Transformed::yes(Leaf::plan(Work::Encoded(bytes.into()), None, properties)))
    };
    Ok(physical_plan_to_bytes_with_extension_codec(plan.transform_up(pack).data()?, &codec)?.into())
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        plan: Plan,
        out: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let mut body = Vec::new();
        let kind = match plan.downcast_ref::<Leaf>().map(|leaf| &leaf.work) {
            Some(Work::Divided(task)) => write(&**task, &mut body).map(|()| Kind::Divided)?,
            Some(Work::Fed(feed)) => {
                body = feed.to_proto().id;
                Kind::Fed
            }
            Some(Work::Encoded(bytes)) => {
                body.clone_from(bytes);
                Kind::Encoded
            }
            None if let Some(own) = operator_of::<RebatchExec>(&plan) => {
                write(own, &mut body).map(|()| Kind::Rebatch)?
            }
            None if let Some(own) = operator_of::<ComputeExec>(&plan) => {
                write(own, &mut body).map(|()| Kind::Compute)?
            }
            None if let Some(own) = operator_of::<TermsExec>(&plan) => {
                write(own, &mut body).map(|()| Kind::Terms)?
            }
            _ => return internal_err!("{} cannot be sent to a worker", plan.name()),
        };
        let schema = Some((&*plan.schema()).try_into().map_err(damaged)?);
        let partitions = plan.output_partitioning().partition_count() as u64;
        Node { kind: kind.into(), body, schema, partitions }.encode(out).map_err(damaged)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let node = Node::decode(bytes).map_err(damaged)?;
        let work = match (Kind::try_from(node.kind).map_err(damaged)?, inputs) {
            (Kind::Rebatch, [input]) => {
                return Ok(read::<RebatchExec>(&node.body)?.over(vec![input.clone()]));
            }
            (Kind::Compute, [input]) => {
                return Ok(read::<ComputeExec>(&node.body)?.over(vec![input.clone()]));
            }
            (Kind::Terms, [input]) => {
                return Ok(read::<TermsExec>(&node.body)?.over(vec![input.clone()]));
            }
            (Kind::Rebatch | Kind::Compute | Kind::Terms, _) => {
                return Err(damaged("an operator lacks its input"));
            }
            (Kind::Encoded, _) => {
                return physical_plan_from_bytes_with_extension_codec(
                    &node.body,
                    context,
                    &composed(),
                );
            }
            (Kind::Divided, _) => Work::Divided(Arc::new(read(&node.body)?)),
            (Kind::Fed, _) => {
                let feed = WorkUnitFeed::from_proto(WorkUnitFeedProto { id: node.body })?;
                let config = context.session_config();
                let own = TaskContext::default().with_session_config(config.clone());
                let own = Arc::new(own.with_runtime(context.runtime_env()));
                match config.get_extension::<Weak<WorkerJob>>() {
                    // The coordinator decodes what it is about to send.
                    None => Work::Fed(feed),
                    Some(_) if DistributedTaskContext::from_ctx(&own).task_index > 0 => {
                        Work::Received(Mutex::new(Some(stream::empty().boxed())))
                    }
                    Some(_) => Work::Received(Mutex::new(Some(feed::receive(&feed, own)?))),
                }
            }
        };
        let schema = arrow::datatypes::Schema::try_from(&node.schema.unwrap_or_default());
        Ok(Leaf::plan(
            work,
            None,
            properties(schema.map_err(damaged)?.into(), node.partitions as usize),
        ))
    }

    fn try_encode_udf(&self, udf: &ScalarUDF, out: &mut Vec<u8>) -> Result<()> {
        match udf.inner().downcast_ref::<Predicate>() {
            Some(own) => write(&(&own.layout, &own.conditions), out),
            None => internal_err!("{} cannot be sent to a worker", udf.name()),
        }
    }

    fn try_decode_udf(&self, _: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        let (layout, conditions) = read(bytes)?;
        Ok(Arc::new(ScalarUDF::new_from_impl(Predicate::new(layout, conditions)?)))
    }

    fn try_encode_udaf(&self, udaf: &AggregateUDF, out: &mut Vec<u8>) -> Result<()> {
        out.extend(encode_aggregate(udaf).unwrap_or_default());
        Ok(())
    }

    fn try_decode_udaf(&self, _: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        decode_aggregate(bytes)
    }
}

/// Wraps the library's codec, which comes first, so that it does not claim our functions.
#[derive(Debug)]
struct LibraryCodec;

impl PhysicalExtensionCodec for LibraryCodec {
    fn try_encode(
        &self,
        plan: Plan,
        out: &mut Vec<u8>,
        with: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        DistributedCodec.try_encode(plan, out, with)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        with: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        DistributedCodec.try_decode(bytes, inputs, context, with)
    }

    fn try_encode_udf(&self, _: &ScalarUDF, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("it is ours")
    }

    fn try_encode_udaf(&self, udaf: &AggregateUDF, _: &mut Vec<u8>) -> Result<()> {
        if encode_aggregate(udaf).is_some() { not_impl_err!("it is ours") } else { Ok(()) }
    }
}
