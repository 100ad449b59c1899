"""The official MCP client, on the project in `shop`, over both transports.

The arguments are the command, the endpoint's URL and its token.
"""

import asyncio
import json
import sys
from typing import Any

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client
from mcp.types import TextContent

COMMAND, URL, TOKEN = sys.argv[1:]


async def converse(client: Client) -> None:
    async def call(tool: str, **arguments: Any) -> Any:
        result = await client.call_tool(tool, arguments)
        assert isinstance(result.content[0], TextContent)
        text = result.content[0].text
        assert result.is_error or json.loads(text) == result.structured_content
        return text if result.is_error else result.structured_content

    tools = (await client.list_tools()).tools
    assert [it.name for it in tools] == [
        "search_terms",
        "describe_term",
        "query",
        "explain",
    ]
    for words, name in [
        ("cities", ":city"),
        ("money owed", ":balance"),
        ("last seen", ":lastSeen"),
        ("kunde", ":Customer"),
    ]:
        assert (await call("search_terms", query=words))["terms"][0]["name"] == name, (
            words
        )
    some = await call("search_terms", limit=2)
    assert (len(some["terms"]), some["total"], some["truncated"]) == (2, 14, True)

    customer = await call("describe_term", term="Customer")
    properties = {it["name"]: it for it in customer["properties"]}
    assert (
        customer["superclasses"] == [":Party"] and ":customer1" in customer["samples"]
    )
    assert (
        properties[":since"]["datatypes"] == ["xsd:date"] and ":total" not in properties
    )
    assert (
        properties[":since"]["single_valued"]
        and not properties[":phone"]["single_valued"]
    )
    assert (
        '"2020-02-29"^^xsd:date'
        in (await call("describe_term", term=":since"))["samples"]
    )
    assert (await call("describe_term", term=":buyer"))["domains"] == [":Purchase"]
    assert ":Customer" in await call("describe_term", term=":Custmer")

    names = "SELECT ?name ?city { ?c :name ?name OPTIONAL { ?c :city ?city } } ORDER BY DESC(?name)"
    whole, cut = (
        await call("query", query=names, limit=3),
        await call("query", query=names, limit=1),
    )
    assert (len(whole["rows"]), whole["truncated"]) == (3, False)
    assert (cut["columns"], cut["rows"], cut["truncated"]) == (
        ["name", "city"],
        [["Cy", None]],
        True,
    )
    assert (
        len((await call("query", query="SELECT * FROM range(1000000000000)"))["rows"])
        == 100
    )
    wide = await call("query", query="SELECT repeat('x', 100000) FROM range(5)")
    assert len(wide["rows"]) == 2 and "KiB" in wide["note"]
    total = await call(
        "query", query=f"SELECT sum(visits) FROM {customer['sql_table']}"
    )
    assert total["rows"] == [[str(2**53 + 3)]]
    misspelt = await call("query", query="SELECT * { ?c :nmae ?n }")
    assert misspelt["rows"] == [] and "`:name`" in misspelt["warnings"][0]["message"]
    assert "read-only" in await call("query", query="DROP TABLE entities.Customer")
    assert "not found" in await call("query", query="SELECT * FROM shop.customer")
    assert "service.allow" in await call(
        "query", query=f"ASK {{ SERVICE <{URL}> {{ ?s ?p ?o }} }}"
    )
    assert "missing field `query`" in await call("query")
    for query in ["SELECT * { ?c :city ?city }", "SELECT city FROM entities.Customer"]:
        assert '"customer"' in (await call("explain", query=query))["plan"]


async def main() -> None:
    arguments = ["mcp", "--project", "tests/clients/shop/ontolake.toml"]
    # The first mode takes the newest version of the protocol, and the second the one with sessions.
    for mode in ["auto", "legacy"]:
        process = StdioServerParameters(command=COMMAND, args=arguments)
        async with Client(process, mode=mode) as client:
            await converse(client)
        async with (
            httpx2.AsyncClient(
                headers={"authorization": f"Bearer {TOKEN}"}, timeout=60
            ) as http,
            Client(streamable_http_client(URL, http_client=http), mode=mode) as client,
        ):
            await converse(client)


asyncio.run(main())
