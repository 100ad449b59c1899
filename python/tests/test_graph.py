"""Tries the installed package. `.ci/wheel` runs this outside the checkout."""

import datetime
import multiprocessing
import os
import re
import signal
import threading
import time
from decimal import Decimal
from pathlib import Path

import ontolake
import pandas
import polars
import pyarrow
import pytest

ROOT = Path(__file__).parents[2]
SHOP = ROOT / "tests/clients/shop/ontolake.toml"
MAPPING = """
[PrefixDeclaration]
: http://e/

[MappingDeclaration] @collection [[
mappingId pets
target :pet{id} a :Pet ; :name {name} ; :weight {weight} .
source SELECT id, name, weight FROM pets
]]
"""
ENDLESS = "SELECT count(*) FROM range(0, 1000000000000) WHERE value % 7 = 9"


@pytest.fixture(scope="module")
def shop():
    with ontolake.Graph(SHOP) as graph:
        yield graph


def test_the_package_is_the_installed_one():
    assert ROOT not in Path(ontolake.__file__).parents


@pytest.mark.parametrize("page", ["README.md", "docs/guide/python.md"])
def test_the_examples_of_the_manual_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)  # noqa: S102
    assert len(names["answer"]) > 0


def test_every_conversion_has_the_same_typed_values(shop):
    answer = shop.query(
        "SELECT ?name ?since ?balance ?visits { ?c a :Customer ; :name ?name "
        "OPTIONAL { ?c :since ?since ; :balance ?balance ; :visits ?visits } } ORDER BY ?name"
    )
    first = ("Ada", datetime.date(2020, 2, 29), Decimal("12.5"), 9007199254740993)
    rows = list(answer)
    assert rows[0] == first and rows[2] == ("Cy", None, None, None)
    assert (rows[0].name, rows[0]["visits"], rows[0][-1]) == ("Ada", first[3], first[3])
    assert tuple(answer.to_pandas().iloc[0]) == first
    assert answer.to_polars().row(0) == first
    assert tuple(pyarrow.table(answer).to_pylist()[0].values()) == first
    assert (len(answer), answer.columns) == (3, ["name", "since", "balance", "visits"])


def test_streams_share_their_memory(shop):
    answer = shop.sql("SELECT value FROM range(1000)")
    tables = [pyarrow.table(answer), answer.to_arrow()]
    assert len({table[0].chunk(0).buffers()[1].address for table in tables}) == 1


def test_ask_construct_lists_and_no_rows(shop):
    assert shop.query("ASK { ?c a :Customer }") and not shop.query(
        "ASK { ?c :visits 5 }"
    )
    assert shop.query("CONSTRUCT WHERE { ?c :name 'Ada' }").columns[2] == "object"
    phones = shop.sql("SELECT phone FROM entities.Customer ORDER BY name")
    assert [row.phone for row in phones] == [["1", '2, "x"'], ["3"], []]
    empty = shop.query("SELECT ?c { ?c :visits 5 }")
    assert not empty and empty.to_pandas().shape == empty.to_polars().shape == (0, 1)
    assert next(iter(shop.sql("SELECT 7 AS count"))).count == 7


@pytest.mark.parametrize("kind", [pandas.DataFrame, polars.DataFrame, pyarrow.table])
def test_frames_are_sources(kind):
    pets = kind({"id": [1, 2], "name": ["Rex", "o'Tom"], "weight": [30.5, None]})
    graph = ontolake.Graph(mapping=MAPPING, tables={"pets": pets})
    query = "SELECT ?name ?weight { ?p :name ?name OPTIONAL { ?p :weight ?weight } } ORDER BY ?p"
    assert list(graph.query(query)) == [("Rex", 30.5), ("o'Tom", None)]


def test_a_frame_joins_with_a_projects_database():
    scores = pandas.DataFrame({"id": [2], "level": pandas.Categorical(["gold"])})
    mapping = MAPPING.replace("http://e/", "http://example.org/shop#")
    mapping = re.sub(
        r"target.*\n.*",
        "target :customer{id} :level {level} .\nsource SELECT * FROM scores",
        mapping,
    )
    graph = ontolake.Graph(SHOP, tables={"scores": scores}, mapping=mapping)
    assert list(graph.query("SELECT ?n ?l { ?c :name ?n ; :level ?l }")) == [
        ("Bo <b>", "gold")
    ]


def test_ontops_inputs_and_settings():
    folder = SHOP.parent
    graph = ontolake.Graph(
        mapping=folder / "shop.obda",
        ontology=[folder / "shop.ttl"],
        db_url=f"sqlite:{folder / 'shop.sql'}",
        settings={"limits.timeout": "300ms", "planner.pushdown": False},
    )
    assert len(graph.query("SELECT * { ?c a :Party }")) == 3
    with pytest.raises(ontolake.QueryTimeout):
        graph.sql(ENDLESS)


def test_parameters_stay_values(shop):
    def names(condition, parameters):
        query = f"SELECT ?name {{ ?c :name ?name ; {condition} }}"
        return [row.name for row in shop.query(query, parameters)]

    assert names(":since ?day", {"day": datetime.date(2020, 2, 29)}) == ["Ada"]
    assert names(":balance ?b FILTER(?b > $least)", [Decimal("12.49")]) == ["Ada"]
    assert names(":city ?city", {"city": "x' } UNION { ?c :name ?name"}) == []
    moment = datetime.datetime(
        2020, 1, 1, 12, tzinfo=datetime.timezone(datetime.timedelta(hours=2))
    )
    values = (True, 2**70, 0.1, moment, datetime.time(1, 2), None)
    text = "SELECT $1 AS a, $2 AS b, $3 AS c, $4 AS d, $5 AS e, $6 AS f"
    assert list(shop.sql(text, values)) == [values]


def test_errors_have_their_place(tmp_path, shop):
    path = tmp_path / "pets.obda"
    path.write_text(MAPPING.replace("weight FROM", "wieght FROM"))
    pets = pyarrow.table({"id": [1], "name": ["Rex"], "weight": [1]})
    with pytest.raises(ontolake.InputError, match="wieght") as caught:
        ontolake.Graph(mapping=path, tables={"pets": pets})
    assert (caught.value.file, caught.value.line) == (str(path), 8)
    with pytest.raises(ontolake.InputError) as caught:
        shop.query("SELECT *\n{ ?c :name }")
    assert (caught.value.file, caught.value.line) == ("query", 2)
    with pytest.raises(TypeError, match="`pets` is a list"):
        ontolake.Graph(mapping=MAPPING, tables={"pets": []})


def test_warnings_come_with_the_answer(shop):
    with pytest.warns(ontolake.QueryWarning, match=":name"):
        answer = shop.query("SELECT * { ?c :nmae ?n }")
    assert [(it.line, it.column) for it in answer.warnings] == [(1, 15)]


def test_an_answer_shows_as_a_table(shop):
    answer = shop.query("SELECT ?name { ?c :name ?name } ORDER BY ?name")
    assert repr(answer) == "name\n------\nAda\nBo <b>\nCy\n(3 rows)"
    assert "<td>Bo &lt;b&gt;</td>" in answer._repr_html_()
    assert (
        "(the first 20 of 1,000 rows)"
        in shop.sql("SELECT * FROM range(1000)")._repr_html_()
    )
    for text in ["SELECT * { ?c :city ?city }", "SELECT city FROM entities.Customer"]:
        assert '"customer"' in shop.explain(text)


def test_a_user_sees_their_own_graph():
    graph = ontolake.Graph(ROOT / "examples/staff/ontolake.toml")
    query = "SELECT * { ?e :rating ?r }"
    users = [graph, graph.as_user("ben"), graph.as_user(roles="hr")]
    assert [len(user.query(query)) for user in users] == [0, 1, 3]


def test_another_thread_runs_during_a_query_and_ctrl_c_cancels_it(shop):
    # A job that a shell starts in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        shop.sql(ENDLESS)

    def is_busy():
        before = time.process_time()
        time.sleep(0.2)
        return time.process_time() - before > 0.02

    assert not all(is_busy() for _ in range(100))
    assert len(shop.sql("SELECT 1")) == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_is_refused_and_does_not_hang(shop):
    def child():
        with pytest.raises(RuntimeError, match="fork"):
            shop.sql("SELECT 1")

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
