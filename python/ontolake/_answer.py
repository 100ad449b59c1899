"""The answer to a query, and its conversions."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import pyarrow

from ._errors import QueryWarning
from ._native import Batches

if TYPE_CHECKING:
    import pandas
    import polars

SHOWN_ROWS = 20
SHOWN_CHARACTERS = 100


class Row(tuple[Any, ...]):
    """A tuple of one row's values, which also gives them as `row["name"]` and `row.name`."""

    _indexes: dict[str, int]

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._indexes[key] if isinstance(key, str) else key)

    def __getattribute__(self, name: str) -> Any:
        # A column wins over the tuple's own `count` and `index`.
        if not name.startswith("_") and name in self._indexes:
            return self[name]
        return super().__getattribute__(name)


class Answer:
    """The rows of a query, held in Arrow's format. They can be read any number of times."""

    def __init__(self, batches: Batches, warnings: list[QueryWarning]) -> None:
        self._batches = batches
        self._table = pyarrow.table(batches)
        self.warnings = warnings

    @property
    def columns(self) -> list[str]:
        return list(self._table.column_names)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._batches.__arrow_c_stream__(requested_schema)

    def to_arrow(self) -> pyarrow.Table:
        return self._table

    def to_pandas(self) -> pandas.DataFrame:
        """Gives a frame. Integers with gaps get a nullable type, so that none is rounded."""
        import pandas

        def series(column: pyarrow.ChunkedArray) -> pandas.Series[Any]:
            types = {
                pyarrow.int64(): pandas.Int64Dtype(),
                pyarrow.bool_(): pandas.BooleanDtype(),
            }
            return column.to_pandas(
                types_mapper=types.get if column.null_count else None
            )

        columns = {index: series(it) for index, it in enumerate(self._table.columns)}
        frame = pandas.DataFrame(columns, index=range(len(self)), copy=False)
        frame.columns = pandas.Index(self.columns)
        return frame

    def to_polars(self) -> polars.DataFrame:
        import polars

        return polars.DataFrame(self)

    def __len__(self) -> int:
        return int(self._table.num_rows)

    def __bool__(self) -> bool:
        """The answer to an ASK query, and otherwise whether there is a row."""
        schema = self._table.schema
        is_ask = schema.names == ["boolean"] and schema.types == [pyarrow.bool_()]
        return (
            bool(self._table[0][0].as_py())
            if is_ask and len(self) == 1
            else len(self) > 0
        )

    def __iter__(self) -> Iterator[Row]:
        indexes = {name: index for index, name in enumerate(self.columns)}
        for batch in self._table.to_batches():
            columns = [column.to_pylist() for column in batch.columns]
            for values in zip(*columns) if columns else [()] * batch.num_rows:
                row = Row(values)
                row._indexes = indexes
                yield row

    def _shown(self) -> tuple[list[list[str]], str]:
        """The texts of the first rows, and a line that counts all of them."""

        def text(value: object) -> str:
            whole = "" if value is None else str(value)
            return (
                whole
                if len(whole) <= SHOWN_CHARACTERS
                else whole[:SHOWN_CHARACTERS] + "…"
            )

        first = self._table.slice(0, SHOWN_ROWS)
        rows = zip(*(column.to_pylist() for column in first.columns))
        count = "1 row" if len(self) == 1 else f"{len(self):,} rows"
        if len(self) > SHOWN_ROWS:
            count = f"the first {SHOWN_ROWS} of {count}"
        return [[text(value) for value in row] for row in rows], f"({count})"

    def __repr__(self) -> str:
        rows, count = self._shown()
        widths = [max(map(len, column)) for column in zip(self.columns, *rows)]
        lines = [self.columns, ["-" * width for width in widths], *rows]
        padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([*padded, count])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return (
                "<tr>"
                + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
                + "</tr>"
            )

        rows, count = self._shown()
        head, body = line("th", self.columns), "".join(line("td", row) for row in rows)
        # The classes keep a notebook from reading dollar signs as mathematics.
        table = '<table class="tex2jax_ignore mathjax_ignore">'
        return (
            f"{table}<thead>{head}</thead><tbody>{body}</tbody></table><p>{count}</p>"
        )
