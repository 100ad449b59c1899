"""Writes the Delta and Iceberg tables beside this file, with those projects' own libraries.

    pip install pyspark==4.0.1 delta-spark==4.0.0
    python tests/lake/generate.py

Every table starts as the rows 1 to 40 of `ROWS`. The tests know what is then done to each.
"""

import shutil
from pathlib import Path

from pyspark.sql import SparkSession

HERE = Path(__file__).parent
# Iceberg records absolute paths, so the tables are written at a neutral one and then moved.
WAREHOUSE = Path("/tmp/warehouse")
PACKAGES = [
    "io.delta:delta-spark_2.13:4.0.0",
    "org.apache.iceberg:iceberg-spark-runtime-4.0_2.13:1.10.0",
]
EXTENSIONS = [
    "io.delta.sql.DeltaSparkSessionExtension",
    "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
]
ROWS = """
    SELECT /*+ COALESCE(1) */ id, concat('n', id) AS name, CAST(id / 4 AS DECIMAL(6, 2)) AS price,
           TIMESTAMP '9999-12-31 10:00:00' AS until, named_struct('floor', id % 3) AS place,
           IF(id <= 20, 'a/b c', NULL) AS part
    FROM range(1, 41)
"""


def create(
    spark: SparkSession, table: str, using: str, properties: dict[str, str]
) -> None:
    listed = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
    spark.sql(
        f"CREATE TABLE {table} USING {using} PARTITIONED BY (part)"
        f" TBLPROPERTIES ({listed}) AS {ROWS}"
    )


def change(spark: SparkSession, table: str) -> None:
    spark.sql(f"DELETE FROM {table} WHERE id % 10 = 3")
    spark.sql(f"UPDATE {table} SET name = 'changed' WHERE id = 7")
    spark.sql(f"DELETE FROM {table} WHERE id IN (8, 40)")


def evolve(spark: SparkSession, table: str) -> None:
    """Afterwards `label` is the old `name`, and `name` is new and empty."""
    spark.sql(f"ALTER TABLE {table} RENAME COLUMN name TO label")
    spark.sql(f"ALTER TABLE {table} ADD COLUMN name STRING")


def delta(spark: SparkSession) -> None:
    vectors = {"delta.enableDeletionVectors": "true"}
    tables = {
        "delta_rewritten": {"delta.checkpointInterval": "2"},
        "delta_vectors": vectors
        | {"delta.checkpointInterval": "2", "delta.checkpointPolicy": "v2"},
        "delta_renamed": vectors | {"delta.columnMapping.mode": "name"},
    }
    for name, properties in tables.items():
        table = f"delta.`{WAREHOUSE / name}`"
        create(spark, table, "delta", properties)
        change(spark, table)
    evolve(spark, f"delta.`{WAREHOUSE / 'delta_renamed'}`")


def delete_by_equality(spark: SparkSession, name: str, ids: list[int]) -> None:
    """Spark writes no equality deletes, so this calls Iceberg's writer."""
    java = spark.sparkContext._jvm
    iceberg = java.org.apache.iceberg
    table = iceberg.spark.Spark3Util.loadIcebergTable(
        spark._jsparkSession, f"ice.{name}"
    )
    schema = table.schema().select(java.java.util.List.of("id"))
    fields = spark.sparkContext._gateway.new_array(java.int, 1)
    fields[0] = schema.findField("id").fieldId()
    factory = iceberg.data.GenericAppenderFactory(
        table.schema(), table.spec(), fields, schema, None
    )
    file = iceberg.encryption.EncryptedFiles.plainAsEncryptedOutput(
        table.io().newOutputFile(f"{table.location()}/data/equality-deletes.parquet")
    )
    partition = iceberg.data.GenericRecord.create(table.spec().partitionType())
    partition.setField("part", "a/b c")
    writer = factory.newEqDeleteWriter(file, iceberg.FileFormat.PARQUET, partition)
    # A Java long does not survive a trip through Python, so the records are made in Java.
    for number in ids:
        text = f'{{"{fields[0]}": {number}}}'
        writer.write(iceberg.SingleValueParser.fromJson(schema.asStruct(), text))
    writer.close()
    table.newRowDelta().addDeletes(writer.toDeleteFile()).commit()
    spark.sql(f"REFRESH TABLE ice.{name}")


def iceberg(spark: SparkSession) -> None:
    on_read = {
        f"write.{action}.mode": "merge-on-read" for action in ["delete", "update"]
    }
    tables = {
        "iceberg_rewritten": {"format-version": "1"},
        "iceberg_positions": on_read | {"format-version": "2"},
        "iceberg_vectors": on_read | {"format-version": "3"},
    }
    for name, properties in tables.items():
        create(spark, f"ice.{name}", "iceberg", properties)
        change(spark, f"ice.{name}")
    evolve(spark, "ice.iceberg_vectors")
    # 25 is in another partition and stays, and 2 comes back after the delete.
    create(spark, "ice.iceberg_equality", "iceberg", {"format-version": "2"})
    delete_by_equality(spark, "iceberg_equality", [1, 2, 25])
    spark.sql(f"INSERT INTO ice.iceberg_equality SELECT * FROM ({ROWS}) WHERE id = 2")
    spark.sql("CREATE TABLE ice.iceberg_plain USING iceberg AS " + ROWS)


def main() -> None:
    WAREHOUSE.mkdir()
    settings = {
        "spark.jars.packages": ",".join(PACKAGES),
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.extensions": ",".join(EXTENSIONS),
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(WAREHOUSE),
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": "1",
        "spark.databricks.delta.snapshotPartitions": "1",
    }
    spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    iceberg(spark)
    delta(spark)
    spark.stop()
    for table in WAREHOUSE.iterdir():
        shutil.rmtree(HERE / table.name, ignore_errors=True)
        shutil.copytree(
            table, HERE / table.name, ignore=shutil.ignore_patterns("*.crc")
        )
    shutil.rmtree(WAREHOUSE)


if __name__ == "__main__":
    main()
