"""Reads `lineitem` with connectorx, and prints the number of rows and the seconds."""

import json
import sys
import time

import connectorx
import pyarrow  # noqa: F401 (Loading it is not to be timed.)

URL, COUNT = sys.argv[1], int(sys.argv[2])
split = {"partition_on": "l_orderkey", "partition_num": COUNT} if COUNT > 1 else {}
start = time.perf_counter()
table = connectorx.read_sql(URL, "SELECT * FROM lineitem", return_type="arrow", **split)
print(json.dumps([table.num_rows, time.perf_counter() - start]))
