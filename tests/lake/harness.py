"""What the scripts beside this file share: running ontolake, and comparing rows."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from decimal import Context, Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa

Row = dict[str, Any]
SHOWN_ROWS = 5


class Failure(Exception):
    """ontolake did not do what a case asks of it."""


def check(holds: object, otherwise: str) -> None:
    if not holds:
        raise Failure(otherwise)


def command_line(description: str | None, *paths: str) -> argparse.Namespace:
    """Starts a script: it takes the binary's path, these paths, and names of cases."""
    parser = argparse.ArgumentParser(description=description)
    for name in ("ontolake", *paths):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    only = os.environ.get("ONTOLAKE_ONLY")
    parser.add_argument(
        "only",
        nargs="*",
        default=only.split(",") if only else [],
        help="run only the cases whose names contain one of these",
    )
    isolate()
    return parser.parse_args()


def run_cases(cases: Mapping[str, Callable[[], None]], only: list[str]) -> None:
    """Runs to the end whatever fails, and exits with the outcome."""
    names = [name for name in cases if not only or any(it in name for it in only)]
    failed = []
    for name in names:
        try:
            cases[name]()
        except Exception as error:  # noqa: BLE001
            why = error if isinstance(error, Failure) else traceback.format_exc()
            print(f"FAILED {name}\n{why}\n", flush=True)
            failed.append(name)
    print(f"{len(names) - len(failed)} passed, {len(failed)} failed", *failed)
    sys.exit(1 if failed or not (names or only) else 0)


def isolate() -> None:
    """Keeps every client, here and in child processes, from looking for a cloud."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    os.environ["AWS_METADATA_ENDPOINT"] = "http://127.0.0.1:9"


class Project:
    """A project file in a folder, and the ontolake binary that runs there."""

    def __init__(self, binary: Path, folder: Path, text: str | None = None) -> None:
        self.binary, self.folder = binary, folder
        self.variables: dict[str, str] = {}
        if text is not None:
            self.write("ontolake.toml", text)

    @classmethod
    def of_table(cls, binary: Path, folder: Path, table: Path) -> "Project":
        """A project whose only table is `lake.t`."""
        path = json.dumps(str(table), ensure_ascii=False)
        return cls(binary, folder, f"[sources.lake]\ntables.t = {path}\n")

    def write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text, encoding="utf-8")

    def run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(
            [self.binary, *arguments],
            cwd=self.folder,
            env=os.environ | self.variables,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=120,
            check=False,
        )
        check("panicked" not in done.stderr, f"{arguments} panics:\n{done.stderr}")
        return done

    def output(self, *arguments: str) -> str:
        done = self.run(*arguments)
        check(done.returncode == 0, f"{arguments} fails:\n{done.stderr}")
        return done.stdout

    def refusal(self, *arguments: str) -> str:
        """The message of a command that must fail."""
        done = self.run(*arguments)
        check(
            done.returncode == 1 and done.stderr,
            f"{arguments} is not refused, but ends with {done.returncode}:\n"
            f"{done.stdout[:500]}{done.stderr}",
        )
        return done.stderr

    def sql(self, query: str) -> pa.Table:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "answer")
            self.output("sql", "-e", query, "-f", "arrow", "-o", str(path))
            data = path.read_bytes()
        is_file = data.startswith(b"ARROW1")
        return (pa.ipc.open_file if is_file else pa.ipc.open_stream)(data).read_all()


def obda(*entries: tuple[str, str]) -> str:
    """A mapping in which `:` is `http://e/`, from pairs of a target and its source."""
    body = "".join(
        f"mappingId m{at}\ntarget {target} .\nsource {source}\n\n"
        for at, (target, source) in enumerate(entries)
    )
    head = "[PrefixDeclaration]\n: http://e/\n\n[MappingDeclaration] @collection"
    return f"{head} [[\n{body}]]\n"


def spelled(value: Any) -> str:
    """A text that is the same for equal values, whichever Arrow types held them."""
    match value:
        case dict():
            fields = (f"{name}: {spelled(it)}" for name, it in sorted(value.items()))
            return "{" + ", ".join(fields) + "}"
        case list():
            items = [spelled(it) for it in value]
            # Arrow gives a map as a list of pairs, whose order has no meaning.
            is_map = value and isinstance(value[0], tuple)
            return "[" + ", ".join(sorted(items) if is_map else items) + "]"
        case tuple():
            return " => ".join(spelled(it) for it in value)
        case Decimal():
            return f"{value.normalize(Context(prec=100)):f}"
        case datetime():
            # Spark's INT96 does not say that it is in UTC, so zones are not compared.
            naive = value.astimezone(UTC) if value.tzinfo else value
            return naive.replace(tzinfo=None).isoformat()
        case uuid.UUID():
            return repr(str(value))
        case str() | bytes():
            return repr(value)
        case _:
            return str(value)


def narrowed(value: Any, kind: pa.DataType) -> Any:
    """Undoes ontolake's widening of each float to the double with the same digits."""
    match value:
        case float() if kind == pa.float32():
            return pa.scalar(value, kind).as_py()
        case dict() if pa.types.is_struct(kind):
            kinds = {field.name: field.type for field in kind}
            return {
                name: narrowed(it, kinds.get(name, pa.null()))
                for name, it in value.items()
            }
        case list() if pa.types.is_map(kind):
            return [
                (narrowed(key, kind.key_type), narrowed(it, kind.item_type))
                for key, it in value
            ]
        case list() if pa.types.is_list(kind) or pa.types.is_large_list(kind):
            return [narrowed(it, kind.value_type) for it in value]
        case _:
            return value


def compare(ours: pa.Table, schema: pa.Schema, rows: Iterable[Row]) -> None:
    """Checks the columns' names in their order, and the rows as a multiset."""
    names = ours.column_names
    check(names == schema.names, f"the columns are {names}, and not {schema.names}")
    try:
        our_rows = [narrowed(row, pa.struct(schema)) for row in ours.to_pylist()]
    except OverflowError as error:
        raise Failure(f"a value is beyond any that was written: {error}") from None
    given = Counter(map(spelled, our_rows))
    expected = Counter(map(spelled, rows))
    lines = [f"{given.total()} rows were given, and {expected.total()} expected"]
    for label, only in [("missing", expected - given), ("surplus", given - expected)]:
        shown = sorted(only.elements())[:SHOWN_ROWS]
        lines += [f"{only.total()} {label}:", *(f"  {row}" for row in shown)]
    check(given == expected, "\n".join(lines))
