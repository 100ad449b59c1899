"""Registers Parquet files as Delta and as Iceberg tables, without rewriting them.

The table NAME goes to FOLDER/delta/NAME and FOLDER/iceberg/NAME. A FOLDER that an earlier
run has completed is left as it is. The benchmark `tpch` runs this script.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import convert_to_deltalake
from harness import isolate, obda
from pyiceberg.catalog.sql import SqlCatalog

ROWS_IN_A_FILE = 10
# The key that the look-up asks for. It is in the same file whatever their number.
KEY = 423


def link(files: list[Path], folder: Path) -> list[Path]:
    folder.mkdir(parents=True)
    for file in files:
        try:
            os.link(file, folder / file.name)
        except OSError:
            shutil.copy(file, folder)
    return [folder / file.name for file in files]


def register(folder: Path, name: str, files: list[Path]) -> None:
    link(files, folder / "delta" / name)
    convert_to_deltalake(folder / "delta" / name)

    location = folder / "iceberg" / name
    links = link(files, location / "data")
    catalog = SqlCatalog("files", uri=f"sqlite:///{folder / 'catalog.db'}")
    catalog.create_namespace_if_not_exists("files")
    schema = pq.read_schema(files[0])
    table = catalog.create_table(("files", name), schema, f"file://{location}")
    table.add_files([f"file://{it}" for it in links], check_duplicate_files=False)


def tiny_file(number: int) -> str:
    return f"part-{number:05}.parquet"


def register_tiny_files(folder: Path, count: int) -> None:
    """Makes the table `t`, whose files have disjoint ranges of `id`.

    Beside it go the projects delta.toml and iceberg.toml, the query look-up.rq, and its
    answer look-up.txt.
    """
    (folder / "plain").mkdir(parents=True)
    files = [folder / "plain" / tiny_file(number) for number in range(count)]
    for number, file in enumerate(files):
        ids = range(number * ROWS_IN_A_FILE, (number + 1) * ROWS_IN_A_FILE)
        pq.write_table(pa.table({"id": ids, "name": [f"n{it}" for it in ids]}), file)
    register(folder, "t", files)
    texts = {
        "t.obda": obda((":row{id} :name {name}", "SELECT id, name FROM t")),
        "look-up.rq": f"SELECT ?name {{ :row{KEY} :name ?name }}\n",
        "look-up.txt": f"n{KEY}",
    }
    for kind in ["delta", "iceberg"]:
        source = f"mappings = 't.obda'\ntables.t = '{kind}/t'\n"
        texts[f"{kind}.toml"] = f"[sources.lake]\n{source}"
    for name, text in texts.items():
        (folder / name).write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--files", type=Path, help="a folder with a file for each table")
    what.add_argument("--tiny", type=int, help="make one table of so many tiny files")
    arguments = parser.parse_args()
    isolate()
    folder = arguments.folder.resolve()
    if (folder / "complete").exists():
        return
    print(f"Writing Delta and Iceberg tables to {folder}", file=sys.stderr)
    # A run that was interrupted may have left these.
    for name in ["delta", "iceberg", "plain"]:
        shutil.rmtree(folder / name, ignore_errors=True)
    (folder / "catalog.db").unlink(missing_ok=True)
    if arguments.files:
        for file in sorted(arguments.files.glob("*.parquet")):
            register(folder, file.stem, [file])
    else:
        register_tiny_files(folder, arguments.tiny)
    (folder / "complete").touch()


if __name__ == "__main__":
    main()
