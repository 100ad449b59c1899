"""rdflib and SPARQLWrapper against the example: python sparql_clients.py URL."""

import sys
import unittest
from datetime import date
from decimal import Decimal

import SPARQLWrapper as wrapper
from rdflib import Graph, Literal, Namespace
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

URL = sys.argv.pop(1)
CARE = Namespace("http://example.org/care#")
PATIENT = Namespace("http://example.org/id/patient/")

SELECT = """SELECT ?p ?name ?born ?value {
    ?p :name 'Tomasz Wójcik', ?name ; :born ?born . [] :testOf ?p ; :value ?value
}"""
CONSTRUCT = "CONSTRUCT WHERE { ?p :born ?born }"
BORN = (PATIENT["102"], CARE.born, Literal(date(1984, 11, 3)))
ROW = (PATIENT["102"], Literal("Tomasz Wójcik"), BORN[2], Literal(Decimal("4.9")))


class Rdflib(unittest.TestCase):
    def graphs(self) -> list[Graph]:
        methods = ["GET", "POST", "POST_FORM"]
        stores = [SPARQLStore(URL, method=it, context_aware=False) for it in methods]
        stores.append(SPARQLStore(URL, returnFormat="json", context_aware=False))
        return [Graph(store) for store in stores]

    def test_select(self) -> None:
        for graph in self.graphs():
            self.assertEqual(list(graph.query(SELECT)), [ROW])

    def test_ask(self) -> None:
        for graph in self.graphs():
            self.assertIs(graph.query("ASK { [] a :Clinician }").askAnswer, True)
            self.assertIs(graph.query("ASK { [] a :Nurse, :Test }").askAnswer, False)

    def test_construct(self) -> None:
        for graph in self.graphs():
            triples = list(graph.query(CONSTRUCT))
            self.assertEqual(len(triples), 4)
            self.assertIn(BORN, triples)

    def test_triple_patterns(self) -> None:
        graph = self.graphs()[0]
        self.assertEqual(list(graph.triples((None, CARE.born, BORN[2]))), [BORN])


class Wrapper(unittest.TestCase):
    def answers(self, query: str, form: str) -> list[object]:
        answers: list[object] = []
        for method, body in [
            (wrapper.GET, wrapper.URLENCODED),
            (wrapper.POST, wrapper.URLENCODED),
            (wrapper.POST, wrapper.POSTDIRECTLY),
        ]:
            client = wrapper.SPARQLWrapper(URL, returnFormat=form)
            client.setMethod(method)
            client.setRequestMethod(body)
            client.setQuery(query)
            answers.append(client.queryAndConvert())
        return answers

    def test_select(self) -> None:
        for answer in self.answers(SELECT, wrapper.JSON):
            assert isinstance(answer, dict)
            [row] = answer["results"]["bindings"]
            values = [row[name]["value"] for name in answer["head"]["vars"]]
            self.assertEqual(values, [str(term) for term in ROW])

    def test_ask(self) -> None:
        for answer in self.answers("ASK { [] a :Clinician }", wrapper.JSON):
            self.assertEqual(answer, {"head": {}, "boolean": True})

    def test_construct(self) -> None:
        for form in [wrapper.XML, wrapper.JSONLD]:
            for answer in self.answers(CONSTRUCT, form):
                assert isinstance(answer, Graph)
                self.assertEqual((len(answer), BORN in answer), (4, True))

    def test_mistake(self) -> None:
        with self.assertRaisesRegex(QueryBadFormed, "nope"):
            self.answers("SELECT * { ?s nope:p ?o }", wrapper.JSON)


unittest.main()
