"""Python's ADBC driver against the example: python adbc_client.py URL USER PASSWORD."""

import sys
import unittest
from datetime import date
from decimal import Decimal

import pyarrow as pa
from adbc_driver_flightsql import dbapi

URL, USER, PASSWORD = sys.argv[1:]
PATIENT = "http://example.org/id/patient/101"


def connect(password: str) -> dbapi.Connection:
    login = {"username": USER, "password": password}
    return dbapi.connect(URL, db_kwargs=login, autocommit=True)


class Adbc(unittest.TestCase):
    def setUp(self) -> None:
        self.connection = self.enterContext(connect(PASSWORD))
        self.cursor = self.enterContext(self.connection.cursor())

    def test_tables(self) -> None:
        catalogs = self.connection.adbc_get_objects().read_all().to_pylist()
        columns = {
            (schema["db_schema_name"], table["table_name"]): [
                column["column_name"] for column in table["table_columns"]
            ]
            for catalog in catalogs
            for schema in catalog["catalog_db_schemas"]
            for table in schema["db_schema_tables"]
        }
        self.assertEqual(len(columns), 2 * 11 + 10 + 3)
        self.assertEqual(columns["ontology", "Patient"], ["iri"])
        self.assertEqual(columns["ontology", "caresFor"], ["subject", "object"])
        self.assertEqual(columns["queries", "untested"], ["name"])
        schema = self.connection.adbc_get_table_schema("born")
        self.assertEqual(schema.types, [pa.string(), pa.date32()])
        self.assertEqual(self.connection.adbc_get_info()["vendor_name"], "ontolake")

    def test_sparql(self) -> None:
        self.cursor.execute("""
            SELECT ?p ?born (COUNT(*) AS ?n) (MAX(?v) AS ?top) (COUNT(*) > 2 AS ?many)
                   (COUNT(*) / 2e0 AS ?half) ?unbound
            { ?p :name 'Ines Duarte' ; :born ?born . [] :testOf ?p ; :value ?v }
            GROUP BY ?p ?born ?unbound""")
        table = self.cursor.fetch_arrow_table()
        types = [pa.string(), pa.date32(), pa.int64(), pa.decimal128(38, 20)]
        types += [pa.bool_(), pa.float64(), pa.string()]
        self.assertEqual(table.schema.types, types)
        row = [PATIENT, date(1958, 4, 12), 3, Decimal("7.9"), True, 1.5, None]
        self.assertEqual([list(it.values()) for it in table.to_pylist()], [row])
        self.assertEqual(table.schema.field("p").metadata[b"rdf.kind"], b"iri")

    def test_sql(self) -> None:
        self.cursor.execute("""
            SELECT n.object, b.object AS born FROM ontology."Patient" p
            JOIN ontology.name n ON n.subject = p.iri
            JOIN ontology.born b ON b.subject = p.iri ORDER BY born DESC LIMIT 1""")
        self.assertEqual(self.cursor.fetchall(), [("Sam O'Neill", date(2001, 1, 17))])

    def test_prepared_statements(self) -> None:
        sparql = "SELECT ?day { [] :testOf $p ; :takenOn ?day ; :value ?v FILTER (?v > $least) }"
        march = (date(2025, 3, 3),)
        for values, rows in [((PATIENT, 7), [march]), ((PATIENT, 9.5), [])]:
            self.cursor.execute(sparql, values)
            self.assertEqual(self.cursor.fetchall(), rows)
        by_name = pa.record_batch({"least": [Decimal("6.5")], "p": [PATIENT]})
        self.cursor.execute(sparql, by_name)
        self.assertEqual(self.cursor.fetchall(), [march])

        sql = "SELECT count(*) FROM ontology.born WHERE object > ? AND subject <> ?"
        for year, count in [(1900, 3), (2000, 1)]:
            self.cursor.execute(sql, (date(year, 1, 1), PATIENT))
            self.assertEqual(self.cursor.fetchall(), [(count,)])

    def test_refusals(self) -> None:
        with self.assertRaisesRegex(dbapi.Error, "read-only"):
            self.cursor.execute("CREATE TABLE t (a INT)")
        with self.assertRaisesRegex(dbapi.Error, "token or password"):
            connect("wrong")


unittest.main(argv=sys.argv[:1])
