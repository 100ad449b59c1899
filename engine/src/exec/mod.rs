//! Defines our operators, which run beside DataFusion's in one plan. Each has its own file.

mod admission;
mod closure;
mod compute;
mod measure;
mod offload;
mod operator;
mod partitions;
mod predicate;
mod rebatch;
mod source;
mod spatial_join;
mod spilling_join;
mod terms;

pub(crate) use self::admission::admitted;
pub(crate) use self::closure::{Edges, closure};
pub(crate) use self::compute::ComputeExec;
pub(crate) use self::measure::MeasureExec;
pub(crate) use self::offload::OffloadExec;
#[cfg(feature = "cluster")]
pub(crate) use self::operator::operator_of;
pub(crate) use self::operator::{Operator, Plan, partition_count, partitions_of};
pub(crate) use self::predicate::Predicate;
pub(crate) use self::rebatch::RebatchExec;
pub(crate) use self::source::SourceExec;
pub(crate) use self::spatial_join::{SpatialJoin, SpatialJoinExec};
pub(crate) use self::spilling_join::SpillingJoinExec;
pub(crate) use self::terms::TermsExec;
