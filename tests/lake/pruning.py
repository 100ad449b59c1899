"""Looks up a key among 100 files, after all but the file with that key have been deleted.

python -B tests/lake/pruning.py target/debug/ontolake [delta|iceberg]
"""

import tempfile
from functools import partial
from pathlib import Path

from harness import Project, check, command_line, run_cases
from register import KEY, ROWS_IN_A_FILE, register_tiny_files, tiny_file

FILES = 100


def look_up(project: Project, kind: str) -> None:
    files = list((project.folder / kind).rglob("part-*.parquet"))
    check(len(files) == FILES, f"the table has {len(files)} files")
    for file in files:
        if file.name != tiny_file(KEY // ROWS_IN_A_FILE):
            file.unlink()

    flags = ["--project", f"{kind}.toml"]
    in_sql = f"SELECT name FROM lake.t WHERE id = {KEY}"
    for command in [["query", "-q", "look-up.rq"], ["sql", "-e", in_sql]]:
        answer = project.output(*command, *flags, "-f", "csv")
        check(answer.split() == ["name", f"n{KEY}"], f"{command} gives:\n{answer}")
    shown = project.output("explain", "--analyze", "-q", "look-up.rq", *flags)
    check(" bytes from 1 of " in shown, f"not just one file was read:\n{shown}")

    # A query that does need a missing file must not leave its rows out.
    message = project.refusal("query", "-e", "SELECT * { ?row :name ?name }", *flags)
    check("part-000" in message, f"the message names no missing file:\n{message}")


def main() -> None:
    arguments = command_line(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        project = Project(arguments.ontolake, Path(scratch))
        register_tiny_files(project.folder, FILES)
        cases = {kind: partial(look_up, project, kind) for kind in ["delta", "iceberg"]}
        run_cases(cases, arguments.only)


if __name__ == "__main__":
    main()
