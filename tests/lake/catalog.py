"""Queries tables of a real REST catalog, whose files are on the S3 test server.

eval "$(.ci/servers start)"; eval "$(.ci/clients install)"
python -B tests/lake/catalog.py target/debug/ontolake [CASE...]
"""

import os
import shlex
import subprocess
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import psycopg
import pyarrow as pa
from harness import Failure, Project, check, command_line, obda, run_cases
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.table import Table
from rest import WAREHOUSE, Gate, Store, catalog_server

TOKEN = "right-token-4711"
CREDENTIAL = "reader:right+secret&4711"

# Every case may read these, and none changes them.
TABLES = {
    "sales.orders": {"id": [1, 2, 3], "item": [10, 20, 10]},
    "sales.refunds": {"id": [2]},
    "sales.shops": {"id": [7]},
    "a.b.items": {"id": [10, 20], "label": ["bolt", "nut"]},
}
MAPPING = obda(
    (":order{id} :item :item{item}", "SELECT id, item FROM sales.orders"),
    (":item{id} :label {label}", "SELECT id, label FROM a.b.items"),
)
QUERY = "SELECT ?order ?label { ?order :item/:label ?label }"
ANSWER = ["http://e/order1,bolt", "http://e/order2,nut", "http://e/order3,bolt"]


def check_answer(csv: str, expected: list[str]) -> None:
    rows = sorted(csv.splitlines()[1:])
    check(rows == expected, f"the rows are {rows}, and not {expected}")


class Endpoint:
    def __init__(self, url: str) -> None:
        self.url = url

    def ask(self, query: str) -> tuple[int, str]:
        headers = {"Content-Type": "application/sparql-query", "Accept": "text/csv"}
        try:
            with urlopen(Request(self.url, query.encode(), headers), timeout=120) as it:
                return it.status, it.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def answers(self, query: str, expected: list[str]) -> None:
        status, text = self.ask(query)
        check(status == 200, f"{query} fails with {status}:\n{text}")
        check_answer(text, expected)


@contextmanager
def serving(project: Project) -> Iterator[Endpoint]:
    # Without schema checks, the catalog is asked only because of a query.
    command = [project.binary, "endpoint", "--port", "0", "--schema-check", "0"]
    process = subprocess.Popen(
        command, cwd=project.folder, stderr=subprocess.PIPE, encoding="utf-8"
    )
    try:
        said = ""
        while not (line := process.stderr.readline()).startswith("SPARQL"):
            said += line
            if not line:
                raise Failure(f"the endpoint does not start:\n{said}")
        threading.Thread(target=process.stderr.read, daemon=True).start()
        yield Endpoint(line.removeprefix("SPARQL").strip())
    finally:
        process.kill()
        process.wait()


@contextmanager
def postgres(script: str) -> Iterator[str]:
    """The URL of a new database in which the script has run."""
    server, name = os.environ["ONTOLAKE_TEST_POSTGRES"], f"lake_{uuid.uuid4().hex}"
    url = urlsplit(server)._replace(path=f"/{name}").geturl()
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            with psycopg.connect(url) as database:
                database.execute(script)
            yield url
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Lakehouse:
    """The catalog with its tables. Each method that `main` names is a case."""

    def __init__(self, binary: Path, folder: Path, store: Store, url: str) -> None:
        self.binary, self.folder, self.store, self.url = binary, folder, store, url
        self.writer = RestCatalog("writer", uri=url, **store.properties())
        for namespace in ["sales", "a", "a.b", "changing"]:
            self.writer.create_namespace(namespace)
        for name, columns in TABLES.items():
            self.create(name, columns)

    def create(self, name: str, columns: dict[str, list]) -> Table:
        rows = pa.table(columns)
        table = self.writer.create_table(name, rows.schema)
        table.append(rows)
        return table

    def gate(self, **settings: object) -> Gate:
        return Gate(self.url, self.store, **settings)

    def empty_project(self) -> Project:
        return Project(self.binary, Path(tempfile.mkdtemp(dir=self.folder)))

    def project(
        self, url: str, login: str = "", has_keys: bool = True, more: str = ""
    ) -> Project:
        """`login` is a further setting of the catalog, and `more` ends the file."""
        store, project = self.store, self.empty_project()
        catalog = [f"url = '{url}'", f"warehouse = '{WAREHOUSE}'", login]
        options = [f"endpoint = '{store.endpoint}'"]
        if has_keys:
            options.append(f"access_key_id = '{store.key}'")
            options.append(f"secret_access_key = '{store.secret}'")
        project.write("lake.obda", MAPPING)
        project.write(
            "ontolake.toml",
            "[sources.lake]\nmappings = 'lake.obda'\n"
            f"catalog = {{ {', '.join(filter(None, catalog))} }}\n"
            f"options = {{ {', '.join(options)} }}\n{more}",
        )
        return project

    def answers(self, project: Project) -> None:
        check_answer(project.output("query", "-e", QUERY, "-f", "csv"), ANSWER)

    def join_sees_commits(self) -> None:
        visits = self.create("changing.visits", {"person": [1, 2], "item": [10, 20]})
        people = """CREATE TABLE person (id bigint PRIMARY KEY, name text);
            INSERT INTO person VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy')"""
        query = "SELECT ?name ?label { ?who :name ?name ; :saw/:label ?label }"
        with postgres(people) as url:
            source = f"[sources.people]\nurl = '{url}'\nmappings = 'people.obda'\n"
            project = self.project(self.url, more=source)
            names = (":person{id} :name {name}", "SELECT id, name FROM person")
            project.write("people.obda", obda(names))
            lake = obda(
                (":person{person} :saw :item{item}", "SELECT * FROM changing.visits"),
                (":item{id} :label {label}", "SELECT id, label FROM a.b.items"),
            )
            project.write("lake.obda", lake)
            with serving(project) as endpoint:
                endpoint.answers(query, ["Ada,bolt", "Bo,nut"])
                visits.append(pa.table({"person": [3], "item": [20]}))
                endpoint.answers(query, ["Ada,bolt", "Bo,nut", "Cy,nut"])
                visits.delete("person = 1")
                endpoint.answers(query, ["Bo,nut", "Cy,nut"])

    def dropped_table(self) -> None:
        """The table's files stay where they are, and must not be served."""
        self.create("changing.doomed", {"id": [1]})
        project, query = self.project(self.url), "SELECT ?id { ?row :id ?id }"
        entry = (":row{id} :id {id}", "SELECT id FROM changing.doomed")
        project.write("lake.obda", obda(entry))
        with serving(project) as endpoint:
            endpoint.answers(query, ["1"])
            self.writer.drop_table("changing.doomed")
            status, text = endpoint.ask(query)
        check(status >= 400 and "doomed" in text, f"the answer is {status}:\n{text}")

    def one_snapshot_for_a_query(self) -> None:
        gate = self.gate()
        twice = (
            "SELECT ?a ?b { ?a :item ?item . ?b :item ?item FILTER(STR(?a) < STR(?b)) }"
        )
        with gate.serving() as url, serving(self.project(url)) as endpoint:
            gate.requests.clear()
            endpoint.answers(twice, ["http://e/order1,http://e/order3"])
        loads = [it for it in gate.requests if it.path.endswith("/tables/orders")]
        check(len(loads) == 1, f"the table was not loaded just once: {loads}")

    def prefix(self) -> None:
        with self.gate(prefix="tenant-1").serving() as url:
            self.answers(self.project(url))

    def token(self) -> None:
        with self.gate(tokens={TOKEN}).serving() as url:
            project = self.project(url, "token = '${TOKEN}'")
            project.variables["TOKEN"] = TOKEN
            self.answers(project)

    def wrong_login(self, setting: str, value: str) -> None:
        gate = self.gate(tokens={TOKEN}, credential=CREDENTIAL)
        with gate.serving() as url:
            project = self.project(url, f"{setting} = '{value}'")
            message = project.refusal("query", "-e", QUERY)
        check(gate.refusals, f"the catalog was not asked:\n{message}")
        check("hush" not in message, f"the message shows the secret:\n{message}")
        tells_why = "401" in message or setting in message
        check("lake" in message and tells_why, f"the message is unclear:\n{message}")

    def token_expires(self) -> None:
        gate, login = self.gate(credential=CREDENTIAL), f"credential = '{CREDENTIAL}'"
        gate.lifetime = 1
        with gate.serving() as url, serving(self.project(url, login)) as endpoint:
            endpoint.answers(QUERY, ANSWER)
            expired = set(gate.issued)
            time.sleep(gate.lifetime + 0.5)
            gate.requests.clear()
            endpoint.answers(QUERY, ANSWER)
        used = {request.token for request in gate.requests}
        check(used and not used & expired, "a token was used after its expiry")

    def token_is_withdrawn(self) -> None:
        gate, login = self.gate(credential=CREDENTIAL), f"credential = '{CREDENTIAL}'"
        with gate.serving() as url, serving(self.project(url, login)) as endpoint:
            for status in [401, 419]:
                gate.refusal_status = status
                gate.tokens.clear()
                endpoint.answers(QUERY, ANSWER)
            issued = len(gate.issued)
            endpoint.answers(QUERY, ANSWER)
            check(len(gate.issued) == issued, "a token that is valid was not kept")

    def vended_keys(self, place: str) -> None:
        """The query joins two tables, and the keys for each cannot read the other."""
        with self.gate(vends_in=place).serving() as url:
            self.answers(self.project(url, has_keys=False))

    def vended_keys_expire(self) -> None:
        gate = self.gate(vends_in="config")
        # No earlier query has read this table, so its files must be fetched.
        query = "SELECT ?label { ?item :label ?label }"
        with (
            gate.serving() as url,
            serving(self.project(url, has_keys=False)) as endpoint,
        ):
            gate.expired_answers = 1
            endpoint.answers(query, ["bolt", "nut"])
        check(gate.expired_answers == 0, "the query did not ask the catalog")

    def vended_clear_text(self) -> None:
        """A catalog with TLS names a store without it, which only the user may allow."""
        with self.gate(vends_in="config", is_encrypted=True).serving() as url:
            project = self.project(url, has_keys=False)
            project.variables = {"SSL_CERT_FILE": os.environ["ONTOLAKE_TEST_CA"]}
            self.answers(project)
            allowing = (project.folder / "ontolake.toml").read_text(encoding="utf-8")
            project.write("ontolake.toml", allowing.split("options")[0])
            project.variables["AWS_ENDPOINT_URL"] = self.store.endpoint
            message = project.refusal("query", "-e", QUERY)
            check("has no TLS" in message, f"the refusal is another:\n{message}")

    def init(self, *login: str) -> None:
        """The listings come in pages of one name, so `init` has to follow them."""
        gate = (
            self.gate(tokens={TOKEN}, credential=CREDENTIAL) if login else self.gate()
        )
        project = self.empty_project()
        project.variables = {
            "AWS_ENDPOINT_URL": self.store.endpoint,
            "AWS_ACCESS_KEY_ID": self.store.key,
            "AWS_SECRET_ACCESS_KEY": self.store.secret,
        }
        with gate.serving() as url:
            suggested = project.output("init", url, "--warehouse", WAREHOUSE, *login)
            answer = project.output(*shlex.split(suggested)[1:], "-f", "csv")
        check(len(answer.splitlines()) > 1, f"{suggested} gives no rows")
        mappings = "".join(it.read_text() for it in project.folder.glob("*.obda"))
        missing = [name for name in TABLES if name not in mappings.replace('"', "")]
        check(not missing, f"{missing} are not mapped:\n{mappings}")
        pages = [it for it in gate.requests if any(it.query.get("pageToken", []))]
        check(pages, "no listing was asked for in pages")


def main() -> None:
    arguments = command_line(__doc__)
    store = Store()
    with (
        tempfile.TemporaryDirectory() as scratch,
        catalog_server(store, Path(scratch)) as url,
    ):
        try:
            lake = Lakehouse(arguments.ontolake, Path(scratch), store, url)
            cases = {
                "join-sees-commits": lake.join_sees_commits,
                "dropped-table": lake.dropped_table,
                "one-snapshot": lake.one_snapshot_for_a_query,
                "prefix": lake.prefix,
                "token-given": lake.token,
                "token-expires": lake.token_expires,
                "token-withdrawn": lake.token_is_withdrawn,
                "wrong-token": partial(lake.wrong_login, "token", "hush"),
                "wrong-credential": partial(lake.wrong_login, "credential", "a:hush"),
                "vended-config": partial(lake.vended_keys, "config"),
                "vended-by-prefix": partial(lake.vended_keys, "storage-credentials"),
                "vended-expire": lake.vended_keys_expire,
                "vended-clear-text": lake.vended_clear_text,
                "init-open": lake.init,
                "init-token": partial(lake.init, "--token", TOKEN),
                "init-credential": partial(lake.init, "--credential", CREDENTIAL),
            }
            run_cases(cases, arguments.only)
        finally:
            store.clear()


if __name__ == "__main__":
    main()
