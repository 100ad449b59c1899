"""Reads a million rows into pandas, through the package and from Ontop through SPARQLWrapper.

`benches/clients.rs` runs it with a mapping, the database's URL and Ontop's URL.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable

import ontolake
import pandas
from SPARQLWrapper import JSON, POST, POSTDIRECTLY, SPARQLWrapper

MAPPING, DATABASE, ONTOP = sys.argv[1:]
QUERY = """PREFIX : <http://e/> SELECT ?customer ?name ?tier ?born
    { ?customer :name ?name ; :tier ?tier ; :born ?born }"""
graph = ontolake.Graph(mapping=MAPPING, db_url=DATABASE)


def ours() -> pandas.DataFrame:
    return graph.query(QUERY).to_pandas()


def theirs() -> pandas.DataFrame:
    """Gives each value as text, which spares Ontop's side the conversions."""
    client = SPARQLWrapper(ONTOP, returnFormat=JSON)
    client.addCustomHttpHeader("Accept", "application/sparql-results+json")
    client.setMethod(POST)
    client.setRequestMethod(POSTDIRECTLY)
    client.setQuery(QUERY)
    answer = json.load(client.query().response)
    rows = answer["results"]["bindings"]
    return pandas.DataFrame(
        {name: [row[name]["value"] for row in rows] for name in answer["head"]["vars"]}
    )


def seconds(read: Callable[[], pandas.DataFrame]) -> float:
    start = time.perf_counter()
    read()
    return time.perf_counter() - start


frames = [
    read().astype(str).sort_values("customer", ignore_index=True)
    for read in (ours, theirs)
]
assert len(frames[0]) == 1_000_000 and frames[0].equals(frames[1])
rounds = [(seconds(ours), seconds(theirs)) for _ in range(3)]
own, other = map(statistics.median, zip(*rounds))
print(
    f"A million rows reach pandas in {own:.2f} s, and from Ontop in {other:.1f} s: {other / own:.1f}."
)
