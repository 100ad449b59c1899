"""psql, psycopg, asyncpg, SQLAlchemy and pandas, on the project in `shop`.

The argument is the endpoint's URL, with its password.
"""

import asyncio
import subprocess
import sys
import threading
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any

import asyncpg
import pandas
import psycopg
import sqlalchemy

URL = sys.argv[1]
CUSTOMERS = """SELECT name, city, since, "lastSeen", balance, score, visits, active, phone
    FROM entities."Customer" ORDER BY name"""
SEEN = [
    datetime.fromisoformat(it)
    for it in ["2024-03-09 08:05:00.250", "1969-12-31 23:59:59"]
]
ROWS = [
    (
        "Ada",
        "Århus",
        date(2020, 2, 29),
        SEEN[0],
        Decimal("12.5"),
        0.1,
        2**53 + 1,
        True,
        ["1", '2, "x"'],
    ),
    (
        "Bo <b>",
        "Århus",
        date(1999, 12, 31),
        SEEN[1],
        Decimal("-0.05"),
        1e300,
        2,
        False,
        ["3"],
    ),
    ("Cy", None, None, None, None, None, None, None, []),
]
ENDLESS = "SELECT count(*) FROM range(0, 1000000000000) WHERE value % 7 = 9"


def psql(*commands: str) -> str:
    arguments = [
        "psql",
        URL,
        "-XAt",
        "-v",
        "ON_ERROR_STOP=1",
        *(f"-c{it}" for it in commands),
    ]
    done = subprocess.run(arguments, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, (commands, done.stderr)
    return done.stderr + done.stdout


def with_psql() -> None:
    assert [it.split("|")[1] for it in psql(r"\dt").splitlines()] == [
        "Customer",
        "Party",
        "Purchase",
    ]
    assert psql(r"\d") == psql(r"\dt")
    assert "ontology|phone|table" in psql(r"\dt ontology.*")
    assert "Customer: Someone who's bought from us" in psql(r"\dt+")
    columns = psql(r'\d "Customer"')
    for line in [
        "iri|text",
        "phone|text[]",
        "since|date",
        "visits|bigint",
        "balance|numeric(38,",
    ]:
        assert line in columns, columns
    assert "The money that we owe them" in psql(r'\d+ entities."Customer"')
    assert "ontology" in psql(r"\dn") and "UTF8" in psql(r"\l")
    assert psql(r"\dv", r"\di", r"\df", r"\dx").count("|") == 0
    assert (
        psql("SELECT phone, active FROM customer WHERE name = 'Ada'")
        == '{1,"2, \\"x\\""}|t\n'
    )
    warned = psql("SELECT * { ?c :nmae ?n ; :city ?city };")
    assert warned.startswith("WARNING:") and "`:name`" in warned, warned
    assert psql(
        "SET search_path TO ontology; SELECT count(*) FROM phone; SHOW search_path"
    ) == ("SET\n3\nontology\n")
    listed = """SELECT data_type FROM information_schema.columns
        WHERE table_schema = 'entities' AND table_name = 'Purchase' ORDER BY ordinal_position"""
    assert psql(listed) == "text\ntext\nbigint\n"


def fails(connection: psycopg.Connection[Any], text: str, words: str) -> None:
    try:
        connection.execute(text.encode())
    except psycopg.Error as error:
        assert words in str(error), error
    else:
        raise AssertionError(text)


def with_psycopg() -> None:
    with psycopg.connect(URL) as connection:
        for binary in [False, True]:
            assert connection.execute(CUSTOMERS, binary=binary).fetchall() == ROWS
            zoned = datetime(2020, 1, 1, 12, tzinfo=timezone(timedelta(hours=2)))
            values: list[object] = [*ROWS[0], zoned, time(1, 2, 3), timedelta(2, 3)]
            values += [Decimal("-1" + "0" * 20 + ".000123"), float("inf"), [1, None]]
            values += [b"\0\xff", None, ""]
            for mark in ["%t", "%b"]:
                for value in values:
                    # A text or a list of texts has no type of its own in psycopg's text format.
                    cast = "::text[]" if value == ROWS[0][-1] else ""
                    echo = f"SELECT {mark}{cast}".encode()
                    back = connection.execute(echo, [value], binary=binary).fetchone()
                    assert back == (value,), (mark, binary, value, back)
        query = "SELECT name FROM customer WHERE since < %s AND city = ANY(%s) LIMIT %s"
        for _ in range(8):
            found = connection.execute(
                query, ["2000-01-01", ["Århus", "x' OR true"], 5]
            )
            assert found.fetchall() == [("Bo <b>",)]
        sparql = "SELECT ?name { ?c :name ?name ; :since %s }"
        assert connection.execute(sparql, [date(2020, 2, 29)]).fetchall() == [("Ada",)]
        with connection.cursor("named") as cursor:
            cursor.execute(
                "SELECT value FROM range(20000) WHERE value >= %s ORDER BY 1", [5]
            )
            assert cursor.fetchmany(2) == [(5,), (6,)] and len(list(cursor)) == 19993
        with connection.transaction(), connection.transaction():
            fails(connection, "DELETE FROM customer", "read-only")
        fails(connection, "SET ROLE admin", "the password tells who the user is")
        fails(connection, "SELECT nothing FROM customer", "nothing")
        threading.Timer(0.3, connection.cancel_safe).start()
        fails(connection, ENDLESS, "cancelled")
        connection.execute("SET statement_timeout = '200ms'")
        fails(connection, ENDLESS, "statement_timeout")
        connection.execute("RESET statement_timeout")
        with connection.pipeline():
            cursors = [connection.execute("SELECT %s + 1", [n]) for n in range(3)]
        assert [it.fetchone() for it in cursors] == [(1,), (2,), (3,)]


async def with_asyncpg() -> None:
    connection = await asyncpg.connect(URL)
    assert [tuple(row) for row in await connection.fetch(CUSTOMERS)] == ROWS
    query = "SELECT name FROM customer WHERE balance > $1 AND since > $2"
    assert await connection.fetchval(query, Decimal("12.49"), date(2000, 1, 1)) == "Ada"
    await connection.close()


def with_sqlalchemy() -> None:
    engine = sqlalchemy.create_engine(
        URL.replace("postgres://", "postgresql+psycopg://")
    )
    inspector = sqlalchemy.inspect(engine)
    assert {"entities", "ontology"} <= set(inspector.get_schema_names())
    assert sorted(inspector.get_table_names()) == ["Customer", "Party", "Purchase"]
    assert inspector.get_view_names() == [] and not inspector.has_table("nothing")
    metadata = sqlalchemy.MetaData()
    metadata.reflect(engine, schema="entities")
    table = metadata.tables["entities.Customer"]
    assert table.comment == "Customer: Someone who's bought from us"
    assert table.c.balance.comment == "The money that we owe them"
    kinds = [
        table.c[it].type.python_type for it in ["since", "balance", "active", "phone"]
    ]
    assert kinds == [date, Decimal, bool, list], kinds
    report = sqlalchemy.select(
        table.c.city, sqlalchemy.func.sum(table.c.visits).label("visits")
    )
    report = (
        report.where(table.c.since > date(1990, 1, 1)).group_by(table.c.city).limit(5)
    )
    assert pandas.read_sql(report, engine).values.tolist() == [["Århus", 2**53 + 3]]
    assert sorted(pandas.read_sql("Purchase", engine)["total"]) == [5, 10, 20]
    assert len(pandas.read_sql_table("phone", engine, schema="ontology")) == 3
    assert list(pandas.read_sql(CUSTOMERS, engine)["name"]) == [row[0] for row in ROWS]


with_psql()
with_psycopg()
asyncio.run(with_asyncpg())
with_sqlalchemy()
