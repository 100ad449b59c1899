//! Reads a Parquet file's footer, and corrects its logical types.
//!
//! The library wraps an INT96 timestamp around beyond the year 2262, drops an INTERVAL's months,
//! and takes an ENUM and a UUID for bytes. We have it decode the first two as their 12 bytes, which
//! [`converted`](crate::sources::lake::evolution::converted) then reads.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use datafusion::parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use datafusion::parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use datafusion::parquet::errors::Result;
use datafusion::parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataBuilder};
use datafusion::parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type, TypePtr};

use object_store::ObjectMeta;
use ontolake_connectors::arrow_types::GEOMETRY;

use super::geometry::{ShapeColumn, shape_columns};
use crate::sources::lake::evolution::{Identity, with_plain_types};

/// A file's footer, whose Arrow schema has the types that the columns are decoded as.
#[derive(Clone, Debug)]
pub(in crate::sources::lake) struct Footer {
    decoded: ArrowReaderMetadata,
    pub(super) written: SchemaDescPtr,
    /// The file, with the size that it really has.
    pub(super) file: ObjectMeta,
    pub(super) shapes: Arc<HashMap<String, ShapeColumn>>,
}

/// A column of a file that no log describes.
pub(in crate::sources::lake) struct Written {
    pub field: Field,
    /// The field in nanoseconds, if it has INT96 timestamps. Only their values tell whether they
    /// need nanoseconds, or the many more years that microseconds have room for.
    pub finer: Option<Field>,
}

impl Deref for Footer {
    type Target = ArrowReaderMetadata;

    fn deref(&self) -> &ArrowReaderMetadata {
        &self.decoded
    }
}

impl Footer {
    pub(super) fn new(metadata: ParquetMetaData, file: ObjectMeta) -> Result<Footer> {
        let own = metadata.file_metadata();
        let (written, shapes) = (own.schema_descr_ptr(), Arc::new(shape_columns(own)));
        let leaf = |leaf: &Type| match (
            leaf.get_physical_type(),
            leaf.get_basic_info().converted_type(),
        ) {
            (Physical::INT96, _) | (_, ConvertedType::INTERVAL) => Some(Leaf::Bytes(12)),
            _ => is_enum(leaf).then_some(Leaf::Text),
        };
        let own = FileMetaData::new(
            own.version(),
            own.num_rows(),
            own.created_by().map(String::from),
            own.key_value_metadata().cloned(),
            Arc::new(SchemaDescriptor::new(replaced(&written.root_schema_ptr(), &leaf)?)),
            own.column_orders().cloned(),
        );
        let groups = metadata.into_builder().take_row_groups();
        Footer {
            decoded: decoded(ParquetMetaDataBuilder::new(own).set_row_groups(groups).build())?,
            written,
            file,
            shapes,
        }
        .checked()
    }

    /// Refuses a negative offset or size, on which the library would panic.
    fn checked(self) -> Result<Footer> {
        let groups = self.metadata().row_groups();
        let chunks = groups.iter().flat_map(|group| group.columns());
        let numbers = chunks.flat_map(|it| {
            [it.dictionary_page_offset().unwrap_or(0), it.data_page_offset(), it.compressed_size()]
        });
        match numbers.chain(groups.iter().map(|group| group.num_rows())).all(|it| it >= 0) {
            true => Ok(self),
            false => Err(super::damaged()),
        }
    }

    /// Returns the same footer with the page index that `indexed` has.
    pub(super) fn with_metadata(&self, indexed: ParquetMetaData) -> Result<Footer> {
        Ok(Footer { decoded: decoded(indexed)?, ..self.clone() })
    }

    pub fn columns(&self) -> Result<Vec<Written>> {
        let leaf = |leaf: &Type| {
            let is_uuid = leaf.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid);
            (is_uuid || is_enum(leaf)).then_some(Leaf::Text)
        };
        let root = self.written.root_schema_ptr();
        let notes = self.metadata().file_metadata().key_value_metadata();
        let schema =
            parquet_to_arrow_schema(&SchemaDescriptor::new(replaced(&root, &leaf)?), notes)?;
        // Arrow's writers note the unit that their timestamps had.
        let has_units = notes.into_iter().flatten().any(|note| note.key == ARROW_SCHEMA_META_KEY);
        let [fine, coarse] = [TimeUnit::Nanosecond, TimeUnit::Microsecond]
            .map(|it| with_plain_types(schema.fields(), it));
        let column = |((mut fine, coarse), written): ((Field, Field), &TypePtr)| {
            if let Some(shapes) = self.shapes.get(fine.name()) {
                fine.metadata_mut().insert(GEOMETRY.to_owned(), shapes.note.clone());
            }
            if matches!(written.get_basic_info().logical_type_ref(), Some(LogicalType::Variant(_)))
            {
                let identity =
                    Identity { unsupported: Some("variant".into()), ..Identity::default() };
                return Written { field: identity.field(fine.name(), DataType::Utf8), finer: None };
            }
            match has_int96(written) && !has_units {
                true => Written { field: coarse, finer: Some(fine) },
                false => Written { field: fine, finer: None },
            }
        };
        Ok(fine.into_iter().zip(coarse).zip(root.get_fields()).map(column).collect())
    }
}

/// Derives the Arrow schema. The one that Arrow's writers add is skipped, as it may hide ids.
fn decoded(metadata: ParquetMetaData) -> Result<ArrowReaderMetadata> {
    ArrowReaderMetadata::try_new(
        metadata.into(),
        ArrowReaderOptions::new().with_skip_arrow_metadata(true),
    )
}

fn is_enum(leaf: &Type) -> bool {
    let info = leaf.get_basic_info();
    info.converted_type() == ConvertedType::ENUM
        || info.logical_type_ref() == Some(&LogicalType::Enum)
}

fn has_int96(ty: &Type) -> bool {
    match ty {
        Type::PrimitiveType { physical_type, .. } => *physical_type == Physical::INT96,
        Type::GroupType { fields, .. } => fields.iter().any(|field| has_int96(field)),
    }
}

/// The type that a leaf of the schema is read as.
enum Leaf {
    Bytes(i32),
    Text,
}

fn replaced(ty: &TypePtr, leaf: &impl Fn(&Type) -> Option<Leaf>) -> Result<TypePtr> {
    let info = ty.get_basic_info();
    if let Type::GroupType { fields, .. } = &**ty {
        let fields = fields.iter().map(|field| replaced(field, leaf)).collect::<Result<_>>()?;
        return Ok(Arc::new(Type::GroupType { basic_info: info.clone(), fields }));
    }
    let builder = match leaf(ty) {
        None => return Ok(ty.clone()),
        Some(Leaf::Bytes(length)) => {
            Type::primitive_type_builder(ty.name(), Physical::FIXED_LEN_BYTE_ARRAY)
                .with_length(length)
        }
        Some(Leaf::Text) => Type::primitive_type_builder(ty.name(), Physical::BYTE_ARRAY)
            .with_logical_type(Some(LogicalType::String)),
    };
    let builder =
        builder.with_repetition(info.repetition()).with_id(info.has_id().then(|| info.id()));
    Ok(Arc::new(builder.build()?))
}
