"""Reads every Delta and Iceberg table of the corpus, and compares all its values.

python -B tests/lake/corpus.py target/debug/ontolake ../shared/corpus [CASE...]
"""

import json
import tarfile
import tempfile
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder
from harness import Project, Row, check, command_line, compare, run_cases
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.io.pyarrow import PyArrowFile, PyArrowFileIO
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import StaticTable

# docs/conformance.md has these counts too.
COUNTS = {
    ("delta", "expected"): 67,
    ("delta", "delta-rs"): 12,
    ("delta", "invalid"): 13,
    ("delta", "excluded"): 4,
    ("iceberg", "pyiceberg"): 22,
    ("iceberg", "stated"): 11,
}

NO_METADATA = "its log has no metadata action"
NO_SCHEMA = "its metadata action has no schema"
NO_FILES = "its log names data files that are not there"
# Reading any of these must fail.
INVALID = {
    "delta/checkpoint": NO_FILES,
    "delta/data-reader-absolute-paths-escaped-chars": NO_METADATA,
    "delta/delete-re-add-same-file-different-transactions": NO_FILES,
    "delta/deltalog-commit-info": NO_SCHEMA,
    "delta/deltalog-invalid-protocol-version": "its protocol has no known version",
    "delta/deltalog-state-reconstruction-from-checkpoint-missing-metadata": NO_METADATA,
    "delta/deltalog-state-reconstruction-from-checkpoint-missing-protocol": NO_SCHEMA,
    "delta/deltalog-state-reconstruction-without-metadata": NO_METADATA,
    "delta/deltalog-state-reconstruction-without-protocol": "its log has no protocol",
    "delta/log-replay-special-characters-b": NO_FILES,
    "delta/no-delta-log-folder": "it has no log",
    "delta/update-deleted-directory": NO_SCHEMA,
    "delta/versions-not-contiguous": "its log lacks version 1",
}
TWO_SPELLINGS = (
    "it has no data files: its log adds a path and removes another spelling of it,"
    " which delta-rs takes for another file"
)
EXCLUDED = {
    f"delta/canonicalized-paths-{name}": TWO_SPELLINGS
    for name in ["normal-a", "normal-b", "special-a", "special-b"]
}
# The `expected` folders of these are passed over for delta-rs.
MISLEADING = {
    "delta/data-reader-partition-values": (
        "Spark took its partitions' timestamps, which have no zone, for Pacific time"
    ),
}


def table_of(columns: str, *rows: tuple) -> list[Row]:
    return [dict(zip(columns.split(), row, strict=True)) for row in rows]


def events(first: object, second: object) -> list[Row]:
    rows = (first, 12345, "click"), (second, 67890, "purchase")
    return table_of("partition_col user_id event_type", *rows)


def born(*people: tuple[int, str]) -> list[Row]:
    rows = ((day, name, date(2025, 1, day)) for day, name in people)
    return table_of("id name bir", *rows)


MOMENTS = (
    datetime(2023, 5, 15, 14, 30, 45, tzinfo=UTC),
    datetime(2023, 8, 22, 9, 15, 20, tzinfo=UTC),
)
# pyiceberg cannot read these tables. Their rows follow from their manifests and files, by
# the specification's sections "Scan Planning" and "Column Projection".
STATED = {
    # Its manifest has a null where the empty partition tuple belongs.
    "iceberg/big_query_error": table_of(
        "id name created_at",
        (1, "Alice", datetime(2024, 1, 1, 10, 0, tzinfo=UTC)),
        (2, "Bob", datetime(2024, 2, 1, 11, 30, tzinfo=UTC)),
    ),
    # The key 100 is deleted in partition 0 alone.
    "iceberg/equality_delete_cross_partition/t": table_of(
        "part key val", (0, 999, "p0-k999"), (1, 100, "p1-k100"), (1, 888, "p1-k888")
    ),
    "iceberg/equality_delete_extra_column/t": table_of("id val", (1, "a"), (3, "c")),
    "iceberg/equality_deletes/mytable": born((4, "d"), (5, "e")),
    "iceberg/equality_deletes/mytable_partitioned": born((1, "a"), (4, "d"), (5, "e")),
    # Its snapshot names its manifests without a manifest list.
    "iceberg/iceberg_v1_deprecated/legacy_v1": table_of(
        "id category amount", (1, "alpha", 10), (2, "beta", 20), (3, "alpha", None)
    ),
    # Its deletion vector has no Puffin header around it, and marks position 1.
    "iceberg/legacy_bare_deletion_vector": table_of(
        "id source", (1, "legacy"), (3, "legacy")
    ),
    # In these four, a required column is in the manifests and not in the data files.
    "iceberg/partition_fixed_length_binary": events(b"hello world", b"fixed value"),
    "iceberg/partition_time": events(time(12, 34, 56), time(8, 21, 9)),
    "iceberg/partition_timestamp": events(*MOMENTS),
    "iceberg/partition_timestamptz": events(*MOMENTS),
}


@dataclass
class Table:
    name: str
    # The table's folder, or its current metadata file if nothing else tells which that is.
    path: Path

    @property
    def format(self) -> str:
        return self.name.split("/")[0]

    @property
    def expected(self) -> Path:
        return self.path.with_name("expected")

    @property
    def judge(self) -> str:
        """What decides the outcome that is right for this table."""
        for judge, names in [
            ("invalid", INVALID),
            ("excluded", EXCLUDED),
            ("stated", STATED),
            ("delta-rs", MISLEADING),
        ]:
            if self.name in names:
                return judge
        if self.format == "iceberg":
            return "pyiceberg"
        return "expected" if self.expected.is_dir() else "delta-rs"


def unpack(archive: Path, folder: Path) -> None:
    with (
        pa.input_stream(str(archive), compression="detect") as stream,
        tarfile.open(fileobj=stream, mode="r|") as files,
    ):
        files.extractall(folder, filter="data")


def delta_tables(corpus: Path, folder: Path) -> list[Table]:
    for archive in corpus.glob("*.tar.zst"):
        unpack(archive, folder)
    tables = []
    for path in sorted(folder.glob("*/delta")):
        name = f"delta/{path.parent.name}"
        inner = [log.parent for log in sorted(path.glob("*/_delta_log"))]
        tables += [Table(f"{name}/{it.name}", it) for it in inner] or [
            Table(name, path)
        ]
    return tables


def iceberg_tables(corpus: Path, folder: Path) -> list[Table]:
    unpack(corpus / "tables.tar.gz", folder)
    tables = []
    for metadata in sorted(folder.rglob("metadata")):
        parts = metadata.parent.relative_to(folder).parts
        name = "/".join(dict.fromkeys(["iceberg", parts[0], parts[-1]]))
        unnumbered = metadata / "vfinal.metadata.json"
        path = unnumbered if unnumbered.exists() else metadata.parent
        tables.append(Table(name, path))
    return tables


class MovedFiles(PyArrowFileIO):
    """Finds a file by the end of its path, since its start is the writer's machine's."""

    def __init__(self, table: Path) -> None:
        super().__init__()
        # One table keeps its data file two folders above its own.
        self.folders = [table, table.parent.parent]

    def new_input(self, location: str) -> PyArrowFile:
        parts = location.split("/")
        for folder in self.folders:
            for start in range(len(parts)):
                if (path := folder.joinpath(*parts[start:])).is_file():
                    return super().new_input(str(path))
        raise FileNotFoundError(location)


def read_by_pyiceberg(folder: Path) -> pa.Table:
    # In every table of the corpus, the current metadata file is the last by name.
    current = max(folder.glob("metadata/*.metadata.json"))
    files = MovedFiles(folder)
    metadata = FromInputFile.table_metadata(files.new_input(current.as_posix()))
    table = StaticTable(("t",), metadata, str(current), files, NoopCatalog("none"))
    return table.scan().to_arrow()


def reference(table: Table) -> tuple[pa.Schema, list[Row]]:
    match table.judge:
        case "stated":
            parts = [pa.Table.from_pylist(STATED[table.name])]
        case "expected":
            files = sorted(table.expected.glob("*.parquet"))
            read = partial(pq.read_table, coerce_int96_timestamp_unit="us")
            parts = [read(file) for file in files]
        case "delta-rs":
            query = QueryBuilder().register("t", DeltaTable(table.path))
            parts = [pa.table(query.execute("SELECT * FROM t").read_all())]
        case _:
            parts = [read_by_pyiceberg(table.path)]
    return parts[0].schema, [row for it in parts for row in it.to_pylist()]


def read(binary: Path, folder: Path, table: Table) -> None:
    project = Project.of_table(binary, folder, table.path)
    if table.judge != "invalid":
        compare(project.sql("SELECT * FROM lake.t"), *reference(table))
        return
    if table.name == "delta/no-delta-log-folder":
        # Unless its format is declared, this is a valid folder of Parquet files.
        settings = f"path = {json.dumps(str(table.path))}, format = 'delta'"
        project.write("ontolake.toml", f"sources.lake.tables.t = {{ {settings} }}\n")
    message = project.refusal("sql", "-e", "SELECT * FROM lake.t")
    check(
        "`t`" in message or table.path.parent.name in message,
        f"the message names neither the table nor its folder:\n{message}",
    )


def main() -> None:
    arguments = command_line(__doc__, "corpus")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        tables = delta_tables(arguments.corpus / "delta", folder / "delta")
        tables += iceberg_tables(arguments.corpus / "iceberg", folder / "iceberg")
        counts = Counter((table.format, table.judge) for table in tables)
        check(counts == COUNTS, f"the corpus has other tables than it had: {counts}")
        cases = {
            table.name: partial(read, arguments.ontolake, folder, table)
            for table in tables
            if table.judge != "excluded"
        }
        run_cases(cases, arguments.only)


if __name__ == "__main__":
    main()
