"""Loads a graph and asks it."""

from __future__ import annotations

import datetime
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from types import SimpleNamespace
from typing import Protocol, TypeAlias

from . import _native
from ._answer import Answer
from ._errors import ProjectWarning, QueryWarning

Path: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = Path | Sequence[Path]
Value: TypeAlias = (
    str | int | float | bool | Decimal | datetime.date | datetime.time | None
)
Parameters: TypeAlias = Mapping[str, Value] | Sequence[Value]


class Table(Protocol):
    """A frame of pandas or Polars, an Arrow table, or anything else with Arrow's stream."""

    def __arrow_c_stream__(self) -> object: ...


class Explanation(str):
    """The text of a plan, which shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


class Graph:
    """Databases, tables and an ontology, seen as one graph. Threads may share it.

    Give a project file, or else a `mapping` with `db_url` or `tables`. Each of `mapping`,
    `ontology`, `facts`, `lenses` and `constraints` is a path, a text of several lines, or a list of
    those. `settings` has keys of the project file, such as "limits.timeout".

    The `tables` form the source `tables`. `table_mapping` maps them, and so does `mapping` if
    there is no database.
    """

    def __init__(
        self,
        project: Path | None = None,
        *,
        mapping: Files = (),
        ontology: Files = (),
        facts: Files = (),
        lenses: Files = (),
        constraints: Files = (),
        properties: Path | None = None,
        db_url: str | None = None,
        db_user: str | None = None,
        db_password: str | None = None,
        tables: Mapping[str, Table] | None = None,
        table_mapping: Files = (),
        settings: Mapping[str, str | int | bool] | None = None,
    ) -> None:
        if tables and not (db_url or properties or table_mapping):
            mapping, table_mapping = (), mapping
        of_database = mapping or properties or db_url or db_user or db_password
        if project is not None and (
            of_database or (lenses or constraints) and not tables
        ):
            raise ValueError(
                "a project file names its own databases and their mappings"
            )
        if table_mapping and not tables:
            raise ValueError("`table_mapping` needs `tables`")
        if project is None and not (of_database or tables or facts or ontology):
            project = "ontolake.toml"
        texts: list[tuple[str, str]] = []

        def paths(kind: str, files: Files) -> list[Path]:
            listed = [files] if isinstance(files, str | os.PathLike) else list(files)
            for index, file in enumerate(listed):
                if isinstance(file, str) and "\n" in file:
                    listed[index] = name = f"{kind} {index + 1}" if index else kind
                    texts.append((name, file))
            return listed

        inputs = SimpleNamespace(
            project=project,
            mappings=paths("mapping", mapping),
            table_mappings=paths("mapping of the tables", table_mapping),
            ontologies=paths("ontology", ontology),
            facts=paths("facts", facts),
            lenses=paths("lenses", lenses),
            constraints=paths("constraints", constraints),
            properties=properties,
            db_url=db_url,
            db_user=db_user,
            db_password=db_password,
            tables=[
                (name, _stream(name, table)) for name, table in (tables or {}).items()
            ],
            texts=texts,
            settings=[(key, _text(value)) for key, value in (settings or {}).items()],
        )
        self._graph = _native.Graph(inputs)
        for text in self._graph.warnings():
            warnings.warn(text.removeprefix("warning: "), ProjectWarning, stacklevel=2)

    def query(self, text: str, parameters: Parameters = ()) -> Answer:
        """Runs a SPARQL query. A mapping of parameters binds its variables by their names."""
        batches, found = self._graph.run(text, _parameters(parameters))
        return Answer(batches, _warn(found))

    def sql(self, text: str, parameters: Parameters = ()) -> Answer:
        """Runs a query in SQL, whose parameters are written `?`, `$1` or `$name`."""
        batches, found = self._graph.run(text, _parameters(parameters))
        return Answer(batches, _warn(found))

    def explain(self, text: str, *, analyze: bool = False) -> Explanation:
        """Shows a query's plan and each source's SQL. With `analyze`, it also runs the query."""
        if _native.is_sparql(text):
            plan, found = self._graph.explain(text, analyze)
        else:
            batches, found = self._graph.run(
                f"EXPLAIN {'ANALYZE ' * analyze}{text}", []
            )
            plan = list(Answer(batches, []))[-1][1]
        _warn(found)
        return Explanation(plan)

    def as_user(
        self,
        name: str | None = None,
        *,
        roles: Iterable[str] = (),
        groups: Iterable[str] = (),
    ) -> Graph:
        """Gives the graph that one user sees under the project's access rules."""
        graph = object.__new__(Graph)
        graph._graph = self._graph.as_user(name, _names(roles), _names(groups))
        return graph

    def close(self) -> None:
        """Closes the idle connections. The graph stays usable."""
        self._graph.close()

    def __enter__(self) -> Graph:  # noqa: PYI034, since Python 3.10 has no `Self`
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _stream(name: str, table: Table) -> object:
    if not hasattr(table, "__arrow_c_stream__"):
        kind = type(table).__name__
        raise TypeError(f"the table `{name}` is a {kind}, and no frame or Arrow table")
    return table.__arrow_c_stream__()


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _warn(found: list[tuple[str, str, int, int]]) -> list[QueryWarning]:
    made = [QueryWarning(*each) for each in found]
    for warning in made:
        warnings.warn(warning, stacklevel=3)
    return made


def _parameters(parameters: Parameters) -> list[tuple[str, str, str | None]]:
    if isinstance(parameters, Mapping):
        return [(name, *_typed(value)) for name, value in parameters.items()]
    if isinstance(parameters, str):
        raise TypeError("give the parameters as a list or a dictionary")
    return [("", *_typed(value)) for value in parameters]


def _typed(value: object) -> tuple[str, str | None]:
    """Gives the Arrow type of a value, and its text."""
    match value:
        case None | str():
            return "Utf8", value
        case bool():
            return "Boolean", _text(value)
        case numbers.Integral() if -(2**63) <= int(value) < 2**63:
            return "Int64", str(value)
        case int() | Decimal():
            digits = f"{Decimal(value):f}"
            return f"Decimal128(38, {len(digits.partition('.')[2])})", digits
        case numbers.Real():
            return "Float64", repr(float(value))
        case datetime.datetime():
            zone = "None" if value.utcoffset() is None else 'Some("+00:00")'
            return f"Timestamp(Microsecond, {zone})", value.isoformat()
        case datetime.date():
            return "Date32", value.isoformat()
        case datetime.time():
            return "Time64(Microsecond)", value.isoformat()
    raise TypeError(f"a parameter cannot be a {type(value).__name__}")
