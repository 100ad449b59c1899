"""Changes tables at random with deltalake and pyiceberg, and compares with their rows.

    python -B tests/lake/histories.py target/debug/ontolake [CASE...]

ONTOLAKE_SEED decides every history, and ONTOLAKE_CASES is their number for each writer.
ONTOLAKE_CASE runs only the histories of one number. A failed history keeps its folder.
"""

import operator
import os
import shutil
import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial
from itertools import count
from pathlib import Path
from random import Random
from typing import Any
from uuid import UUID

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from deltalake import Schema as DeltaSchema
from harness import Failure, Project, Row, check, command_line, compare, run_cases
from pyiceberg import expressions, transforms, types
from pyiceberg.catalog.sql import SqlCatalog

STEPS = 15
STEPS_BETWEEN_CHECKS = 3

NAMES = ["a", "b", "c", "my col", "région", "Mixed", "x-y", "1st", "größe", "n_2"]
INNER_NAMES = ["p", "q", "r", "in ner"]
MOMENTS = [
    datetime(1969, 12, 31, 23, 59, 59, 999999, tzinfo=UTC),
    datetime(1970, 1, 1, tzinfo=UTC),
    datetime(2024, 2, 29, 12, 30, 0, 123456, tzinfo=UTC),
    datetime(2024, 2, 29, 23, 59, 59, 999999, tzinfo=UTC),
    datetime(2024, 3, 1, tzinfo=UTC),
]
# There are few values of each type, so that rows share partitions and filters match.
VALUES: dict[pa.DataType, list[Any]] = {
    pa.int32(): [-(2**31) + 64, -1, 0, 7, 2**31 - 1],
    pa.int64(): [-(2**62), -1, 0, 7, 2**53 + 1],
    pa.float32(): [-1.5, 0.1, 3.0, 1e10],
    pa.float64(): [-1.5, 0.1, 3.0, 1e100],
    pa.bool_(): [False, True],
    # The last two differ only beyond the length to which writers cut their statistics.
    pa.string(): ["a", "a/b c", "50%=x+y", "it's", "Zürich", "null", "01"]
    + ["z" * 70 + end for end in "éü"],
    pa.date32(): [date(1969, 12, 31), date(1970, 1, 1), date(2024, 2, 29)],
    pa.decimal128(7, 2): [Decimal(it) for it in ["-2.00", "0.05", "1.50", "99999.99"]],
    pa.timestamp("us"): [moment.replace(tzinfo=None) for moment in MOMENTS],
    pa.timestamp("us", "UTC"): MOMENTS,
}
UUIDS = [UUID(int=1), UUID(int=2**127 + 5), UUID(int=2**128 - 1)]
COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def quoted(name: str) -> str:
    return f'"{name}"'


def literal(value: Any) -> str:
    match value:
        case datetime():
            kind = "TIMESTAMPTZ" if value.tzinfo else "TIMESTAMP"
            return f"CAST('{value.isoformat()}' AS {kind})"
        case date():
            return f"DATE '{value}'"
        case Decimal():
            return f"CAST('{value}' AS DECIMAL(7, 2))"
        case str() | UUID():
            return "'" + str(value).replace("'", "''") + "'"
        case _:
            return str(value)


class History(ABC):
    """A table and its random changes. The column `id` is always there, and is a key."""

    scalars: tuple[pa.DataType, ...] = tuple(VALUES)

    def __init__(self, random: Random, folder: Path) -> None:
        self.random = random
        self.path = folder / "table"
        self.ids = count()

    @abstractmethod
    def create(self, schema: pa.Schema, partitions: list[str]) -> object:
        """Makes the table with a few rows, partitioned by the values of these columns."""

    @abstractmethod
    def append(self) -> None: ...

    @abstractmethod
    def steps(self) -> list[Callable[[], object]]:
        """The changes to choose from. Each returns what a report should say of it."""

    @abstractmethod
    def schema(self) -> pa.Schema: ...

    @abstractmethod
    def read(self) -> pa.Table:
        """The rows as the writer's own library reads them."""

    @abstractmethod
    def partition_columns(self) -> list[str]: ...

    def new_type(self) -> pa.DataType:
        if self.random.random() < 0.75:
            return self.random.choice(self.scalars)
        return self.random.choice(
            [
                self.new_struct(),
                pa.list_(self.new_struct()),
                pa.list_(pa.int32()),
                pa.map_(pa.string(), self.new_struct()),
            ]
        )

    def new_struct(self) -> pa.DataType:
        names = self.random.sample(INNER_NAMES, 2)
        kinds = [pa.int32(), pa.int32(), pa.string(), pa.date32()]
        return pa.struct([(name, self.random.choice(kinds)) for name in names])

    def new_schema(self) -> pa.Schema:
        *names, last = self.random.sample(NAMES, 5)
        fields = [(name, self.new_type()) for name in names]
        return pa.schema([("id", pa.int64()), *fields, (last, self.new_struct())])

    def free_name(self, taken: list[str], names: list[str] = NAMES) -> str:
        """A name that is not in use, though it may have been before."""
        free = [name for name in names if name not in taken]
        return self.random.choice(free or [f"extra{next(self.ids)}"])

    def value(self, kind: pa.DataType) -> Any:
        if self.random.random() < 0.15:
            return None
        if pa.types.is_struct(kind):
            return {field.name: self.value(field.type) for field in kind}
        if pa.types.is_map(kind):
            keys = self.random.sample("klm", self.random.randrange(3))
            return [(key, self.value(kind.item_type)) for key in keys]
        if pa.types.is_nested(kind):
            length = self.random.randrange(3)
            return [self.value(kind.value_type) for _ in range(length)]
        if kind == pa.uuid():
            return self.random.choice(UUIDS).bytes
        if pa.types.is_decimal(kind):
            kind = pa.decimal128(7, 2)
        elif pa.types.is_large_string(kind):
            kind = pa.string()
        return self.random.choice(VALUES[kind])

    def rows(self, schema: pa.Schema, old_ids: list[int] | None = None) -> pa.Table:
        """Some rows with new ids, and one for each of the old ids."""
        ids = [next(self.ids) for _ in range(self.random.randint(1, 6))]
        ids += old_ids or []
        columns = [
            ids if field.name == "id" else [self.value(field.type) for _ in ids]
            for field in schema
        ]
        return pa.table(columns, schema=schema)

    def some_ids(self) -> list[int]:
        """The ids of a few rows, or an id that no row has."""
        ids = sorted(self.read()["id"].to_pylist())
        return self.random.sample(ids, min(len(ids), 3)) or [next(self.ids)]


class Delta(History):
    """deltalake drops, renames and retypes a column only by overwriting the table."""

    def table(self) -> DeltaTable:
        return DeltaTable(self.path)

    def schema(self) -> pa.Schema:
        return pa.schema(self.table().schema().to_arrow())

    def read(self) -> pa.Table:
        query = QueryBuilder().register("t", self.table())
        return pa.table(query.execute("SELECT * FROM t").read_all())

    def partition_columns(self) -> list[str]:
        return self.table().metadata().partition_columns

    def steps(self) -> list[Callable[[], object]]:
        return [
            *[self.append, self.delete, self.update, self.merge] * 2,
            self.overwrite,
            self.replace,
            self.add_column,
            self.append_with_new_column,
            self.append_with_new_inner_field,
            self.checkpoint,
            self.compact,
            self.restore,
        ]

    def create(self, schema: pa.Schema, partitions: list[str]) -> object:
        interval = self.random.choice(["2", "5", "100"])
        write_deltalake(
            self.path,
            self.rows(schema),
            partition_by=partitions,
            configuration={"delta.checkpointInterval": interval},
        )
        return f"a checkpoint after each {interval} commits"

    def append(self) -> None:
        write_deltalake(self.path, self.rows(self.schema()), mode="append")

    def condition(self) -> str:
        return f"id IN ({', '.join(map(str, self.some_ids()))})"

    def delete(self) -> object:
        condition = self.condition()
        self.table().delete(condition)
        return condition

    def update(self) -> object:
        """Changes the ids, which every table has."""
        condition = self.condition()
        shift = 1_000_000 * (next(self.ids) + 1)
        self.table().update({"id": f"id + {shift}"}, predicate=condition)
        return condition

    def merge(self) -> object:
        ids = self.some_ids()
        source = self.rows(self.schema(), ids)
        merger = self.table().merge(source, "s.id = t.id", "s", "t")
        merger = merger.when_matched_delete(f"s.id = {ids[0]}")
        merger.when_matched_update_all().when_not_matched_insert_all().execute()
        return ids

    def overwrite(self) -> None:
        write_deltalake(self.path, self.rows(self.schema()), mode="overwrite")

    def replace(self) -> object:
        """Overwrites with other columns, some of which have old names and new types."""
        kept = [it for it in self.schema() if it.name in self.partition_columns()]
        fields = {it.name: it for it in [*self.new_schema(), *kept]}
        rows = self.rows(pa.schema(fields.values()))
        write_deltalake(self.path, rows, mode="overwrite", schema_mode="overwrite")
        return [f"{it.name}: {it.type}" for it in rows.schema]

    def new_field(self) -> pa.Field:
        return pa.field(self.free_name(self.schema().names), self.new_type())

    def add_column(self) -> object:
        field = self.new_field()
        self.table().alter.add_columns(
            DeltaSchema.from_arrow(pa.schema([field])).fields
        )
        return field

    def append_with(self, schema: pa.Schema) -> None:
        write_deltalake(
            self.path, self.rows(schema), mode="append", schema_mode="merge"
        )

    def append_with_new_column(self) -> object:
        field = self.new_field()
        self.append_with(self.schema().append(field))
        return field

    def append_with_new_inner_field(self) -> object:
        schema = self.schema()
        structs = [it for it in schema if pa.types.is_struct(it.type)]
        if not structs:
            return "there is no struct"
        field = self.random.choice(structs)
        name = self.free_name([it.name for it in field.type], INNER_NAMES)
        field = field.with_type(pa.struct([*field.type, pa.field(name, pa.int32())]))
        self.append_with(schema.set(schema.get_field_index(field.name), field))
        return field

    def checkpoint(self) -> None:
        self.table().create_checkpoint()

    def compact(self) -> None:
        self.table().optimize.compact()

    def restore(self) -> object:
        table = self.table()
        if table.version() == 0:
            return "there is no older version"
        version = self.random.randrange(table.version())
        table.restore(version)
        return version


class Iceberg(History):
    """pyiceberg deletes by rewriting data files. The corpus has the delete files."""

    scalars = (*VALUES, pa.uuid())

    def schema(self) -> pa.Schema:
        return self.table.schema().as_arrow()

    def read(self) -> pa.Table:
        return self.table.scan().to_arrow()

    def partition_columns(self) -> list[str]:
        """The columns by which any of the files may be partitioned."""
        fields = [it for spec in self.table.specs().values() for it in spec.fields]
        names = [self.table.schema().find_column_name(it.source_id) for it in fields]
        return [name for name in names if name]

    def steps(self) -> list[Callable[[], object]]:
        return [
            *[self.append] * 5,
            *[self.delete, self.overwrite_some, self.add_column, self.rename] * 2,
            self.upsert,
            self.compact,
            self.drop,
            self.drop_and_add_again,
            self.swap_names,
            self.promote,
            self.move,
            self.add_partition_field,
            self.remove_partition_field,
            self.roll_back,
        ]

    def create(self, schema: pa.Schema, partitions: list[str]) -> object:
        uri = f"sqlite:///{self.path.with_name('catalog.db')}"
        catalog = SqlCatalog("test", uri=uri, warehouse=self.path.parent.as_uri())
        catalog.create_namespace("n")
        properties = {
            "format-version": self.random.choice("122"),
            "commit.manifest-merge.enabled": self.random.choice(["true", "false"]),
            "commit.manifest.min-count-to-merge": "2",
        }
        self.table = catalog.create_table(
            "n.t", schema, self.path.as_uri(), properties=dict(properties)
        )
        for name in partitions:
            self.table.update_spec().add_identity(name).commit()
        further = self.add_partition_field() if self.random.random() < 0.5 else None
        self.append()
        return further, properties

    def append(self) -> None:
        self.table.append(self.rows(self.schema()))

    def delete(self) -> object:
        ids = self.some_ids()
        self.table.delete(expressions.In("id", ids))
        return ids

    def overwrite_some(self) -> object:
        ids = self.some_ids()
        self.table.overwrite(self.rows(self.schema(), ids), expressions.In("id", ids))
        return ids

    def upsert(self) -> object:
        ids = self.some_ids()
        self.table.upsert(self.rows(self.schema(), ids), ["id"])
        return ids

    def compact(self) -> None:
        self.table.overwrite(self.read())

    def roll_back(self) -> object:
        at = self.random.randrange(len(self.table.snapshots()))
        snapshot = self.table.snapshots()[at].snapshot_id
        self.table.manage_snapshots().set_current_snapshot(snapshot).commit()
        return at

    def structs(self) -> list[tuple[tuple[str, ...], types.StructType]]:
        """The row itself and each struct within it, with their paths."""
        found = [((), self.table.schema().as_struct())]
        for field in self.table.schema().fields:
            match field.field_type:
                case types.StructType() as struct:
                    found.append(((field.name,), struct))
                case types.ListType(element_type=types.StructType() as struct):
                    found.append(((field.name, "element"), struct))
                case types.MapType(value_type=types.StructType() as struct):
                    found.append(((field.name, "value"), struct))
        return found

    def some_struct(self) -> tuple[tuple[str, ...], list[types.NestedField]]:
        """A path and the fields there, but for `id`. It is the row's half of the time."""
        structs = self.structs()
        path, struct = self.random.choice(
            [structs[0], self.random.choice(structs[-2:])]
        )
        return path, [field for field in struct.fields if field.name != "id"]

    def new_name(self, path: tuple[str, ...], fields: list[types.NestedField]) -> str:
        taken = [field.name for field in fields]
        return self.free_name(taken, INNER_NAMES if path else NAMES)

    def add(self, path: tuple[str, ...]) -> object:
        kind = self.random.choice(
            [
                types.IntegerType(),
                types.FloatType(),
                types.StringType(),
                types.DateType(),
                types.DecimalType(7, 2),
                types.TimestamptzType(),
            ]
        )
        self.table.update_schema().add_column(path, kind).commit()
        return path, str(kind)

    def add_column(self) -> object:
        path, fields = self.some_struct()
        return self.add((*path, self.new_name(path, fields)))

    def drop(self) -> tuple[str, ...] | None:
        path, fields = self.some_struct()
        # pyiceberg cannot read a table after the source of a partition has been dropped.
        free = [it for it in fields if path or it.name not in self.partition_columns()]
        if len(free) < 2:
            return None
        path = (*path, self.random.choice(free).name)
        self.table.update_schema().delete_column(path).commit()
        return path

    def drop_and_add_again(self) -> object:
        path = self.drop()
        return path and self.add(path)

    def rename_to(self, path: tuple[str, ...], name: str) -> None:
        self.table.update_schema().rename_column(path, name).commit()

    def rename(self) -> object:
        path, fields = self.some_struct()
        old, new = self.random.choice(fields).name, self.new_name(path, fields)
        self.rename_to((*path, old), new)
        return path, old, new

    def swap_names(self) -> object:
        path, fields = self.some_struct()
        if len(fields) < 2:
            return None
        first, second = (field.name for field in self.random.sample(fields, 2))
        spare = f"spare{next(self.ids)}"
        for old, new in [(first, spare), (second, first), (spare, second)]:
            self.rename_to((*path, old), new)
        return path, first, second

    def promote(self) -> object:
        wider = {
            types.IntegerType(): types.LongType(),
            types.FloatType(): types.DoubleType(),
            types.DecimalType(7, 2): types.DecimalType(20, 2),
        }
        choices = [
            ((*path, field.name), wider[field.field_type])
            for path, struct in self.structs()
            for field in struct.fields
            if field.field_type.is_primitive and field.field_type in wider
        ]
        if not choices:
            return None
        path, kind = self.random.choice(choices)
        self.table.update_schema().update_column(path, kind).commit()
        return path, str(kind)

    def move(self) -> object:
        path, fields = self.some_struct()
        path = (*path, self.random.choice(fields).name)
        self.table.update_schema().move_first(path).commit()
        return path

    def add_partition_field(self) -> object:
        kinds = [
            *[transforms.IdentityTransform()] * 2,
            transforms.BucketTransform(3),
            transforms.TruncateTransform(2),
            transforms.YearTransform(),
            transforms.MonthTransform(),
            transforms.DayTransform(),
            transforms.HourTransform(),
        ]
        used = [field.source_id for field in self.table.spec().fields]
        choices = [
            (field.name, kind)
            for field in self.table.schema().fields
            for kind in kinds
            if field.field_id not in used and self.can_partition(field.field_type, kind)
        ]
        if not choices:
            return None
        name, kind = self.random.choice(choices)
        self.table.update_spec().add_field(name, kind).commit()
        return name, str(kind)

    @staticmethod
    def can_partition(source: types.IcebergType, kind: transforms.Transform) -> bool:
        # pyiceberg can put UUIDs in buckets, but cannot partition by their values.
        if isinstance(source, types.UUIDType):
            return isinstance(kind, transforms.BucketTransform)
        is_inexact = isinstance(source, types.FloatType | types.DoubleType)
        return not is_inexact and kind.can_transform(source)

    def remove_partition_field(self) -> object:
        if not self.table.spec().fields:
            return None
        name = self.random.choice(self.table.spec().fields).name
        self.table.update_spec().remove_field(name).commit()
        return name


def random_filter(
    random: Random, rows: list[Row], column: str
) -> tuple[str, list[Row]]:
    """A condition on the column, and the rows that meet it."""
    known = [row for row in rows if row[column] is not None]
    if not known or random.random() < 0.15:
        return f"{quoted(column)} IS NULL", [it for it in rows if it[column] is None]
    value = random.choice(sorted(row[column] for row in known))
    sign = random.choice(["=", "=", *COMPARISONS])
    kept = [row for row in known if COMPARISONS[sign](row[column], value)]
    return f"{quoted(column)} {sign} {literal(value)}", kept


def is_exact(kind: pa.DataType) -> bool:
    """Whether a filter can name a value of this type without rounding."""
    return not pa.types.is_nested(kind) and not pa.types.is_floating(kind)


class Trial:
    """Plays one history, and keeps a log for the report of a failure."""

    def __init__(self, history: History, project: Project) -> None:
        self.history, self.project, self.random = history, project, history.random
        self.log: list[str] = []

    def create(self, schema: pa.Schema, partitions: list[str]) -> None:
        columns = ", ".join(f"{field.name}: {field.type}" for field in schema)
        self.log.append(f"create: {columns}; partitioned by {partitions}")
        self.log.append(f"with: {self.history.create(schema, partitions)}")

    def check_rows(self, filtered: list[str]) -> None:
        """Compares all rows, and then those under a filter on each of these columns."""
        table = self.history.read()
        rows = table.to_pylist()
        filters = [random_filter(self.random, rows, column) for column in filtered]
        for condition, kept in [("true", rows), *filters]:
            self.log.append(f"SELECT * FROM lake.t WHERE {condition}")
            compare(self.project.sql(self.log[-1]), table.schema, kept)
            self.log.pop()

    def every_partition_type(self) -> None:
        """Chance alone would seldom partition by each type and by each odd name."""
        kinds = [kind for kind in VALUES if is_exact(kind)]
        names = NAMES[-len(kinds) :]
        fields = zip(names, kinds, strict=True)
        self.create(pa.schema([("id", pa.int64()), *fields]), names)
        for _ in range(4):
            self.history.append()
        self.check_rows(names)

    def random_changes(self) -> None:
        history, random = self.history, self.random
        schema = history.new_schema()
        names = [it.name for it in schema if it.type in VALUES and is_exact(it.type)][
            1:
        ]
        self.create(schema, random.sample(names, min(len(names), random.randrange(3))))
        refused = 0
        for number in range(1, STEPS + 1):
            step = random.choice(history.steps())
            try:
                self.log.append(f"{step.__name__}: {step()}")
            except Exception as error:  # noqa: BLE001
                # The table must be read rightly after a change that failed, too.
                self.log.append(f"{step.__name__} was refused: {error!r:.150}")
                refused += 1
            if number % STEPS_BETWEEN_CHECKS == 0:
                exact = [it.name for it in history.schema() if is_exact(it.type)]
                choices = [history.partition_columns(), exact]
                self.check_rows([random.choice(names) for names in choices if names])
        check(refused <= STEPS * 2 // 3, "the writer refused most of the changes")


def play(
    binary: Path, writer: type[History], script: Callable[[Trial], None], name: str
) -> None:
    seed = os.environ.get("ONTOLAKE_SEED", "1")
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-"))
    history = writer(Random(f"{seed} {name}"), folder)
    trial = Trial(history, Project.of_table(binary, folder, history.path))
    try:
        script(trial)
    except Failure as failure:
        where = f"The seed is {seed}, and the project is kept in {folder}."
        raise Failure("\n".join([*trial.log, str(failure), where])) from None
    shutil.rmtree(folder)


def main() -> None:
    arguments = command_line(__doc__)
    warnings.filterwarnings("ignore", module="pyiceberg")
    numbers = range(int(os.environ.get("ONTOLAKE_CASES", "5")))
    scripts = {"partitions": Trial.every_partition_type}
    if one := os.environ.get("ONTOLAKE_CASE"):
        numbers, scripts = range(int(one), int(one) + 1), {}
    scripts |= {f"{number:03}": Trial.random_changes for number in numbers}
    cases = {}
    for writer in [Delta, Iceberg]:
        for label, script in scripts.items():
            name = f"{writer.__name__.lower()}-{label}"
            cases[name] = partial(play, arguments.ontolake, writer, script, name)
    run_cases(cases, arguments.only)


if __name__ == "__main__":
    main()
