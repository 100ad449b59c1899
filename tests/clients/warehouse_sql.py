"""Tries the statements of a warehouse's dialect, which it reads as a JSON list.

`spark` runs them on a local Spark, and prints each one's rows. `bigquery` parses them.
"""

import json
import os
import sys
import tempfile
import time
from datetime import datetime
from decimal import Decimal


def spelled(value: object, is_instant: bool) -> str:
    if isinstance(value, datetime):
        text = value.isoformat(timespec="microseconds").rstrip("0").rstrip(".")
        return text + "Z" * is_instant
    if isinstance(value, Decimal):
        text = f"{value:f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, bool):
        return str(value).lower()
    return "NULL" if value is None else str(value)


def on_spark(statements: list[str], folder: str) -> list[list[list[str]]]:
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", TZ="UTC")
    time.tzset()
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[1]")
    for name, value in {
        "driver.host": "127.0.0.1",
        "ui.enabled": "false",
        "sql.shuffle.partitions": "1",
        "sql.warehouse.dir": folder,
        # Nothing that is sent may depend on the session's zone.
        "sql.session.timeZone": "Asia/Kolkata",
    }.items():
        builder = builder.config(f"spark.{name}", value)
    spark, answers = builder.getOrCreate(), []
    for statement in statements:
        frame = spark.sql(statement)
        instants = [kind == "timestamp" for _, kind in frame.dtypes]
        answers.append([list(map(spelled, row, instants)) for row in frame.collect()])
    spark.stop()
    return answers


def as_bigquery(statements: list[str]) -> int:
    import sqlglot

    trees = [sqlglot.parse_one(it, read="bigquery") for it in statements]
    for tree in trees:
        # The parser takes any name for a function, and marks those that it does not know.
        assert not tree.find(sqlglot.exp.Anonymous, sqlglot.exp.Command), tree.sql()
    return len(trees)


given = json.load(sys.stdin)
with tempfile.TemporaryDirectory() as scratch:
    result = on_spark(given, scratch) if sys.argv[1] == "spark" else as_bigquery(given)
print(json.dumps(result))
