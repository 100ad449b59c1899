"""Apache's REST catalog on loopback, and a gate before it that acts as hosted ones do."""

import json
import os
import ssl
import subprocess
import threading
import time
import uuid
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import botocore.session
from pyarrow.fs import S3FileSystem

REGION = "us-east-1"
WAREHOUSE = "main"
Reply = tuple[int, Any]


class Store:
    """A folder of its own on the S3 test server."""

    def __init__(self) -> None:
        url = urlsplit(os.environ["ONTOLAKE_TEST_S3"])
        self.endpoint = f"{url.scheme}://{url.hostname}:{url.port}"
        self.key, self.secret = url.username, url.password
        self.folder = f"{url.path.strip('/')}/catalog-{uuid.uuid4().hex}"
        self.token_service = botocore.session.Session().create_client(
            "sts",
            region_name=REGION,
            endpoint_url=self.endpoint,
            aws_access_key_id=self.key,
            aws_secret_access_key=self.secret,
        )

    def address(self) -> dict[str, str]:
        """Where the server is, in Iceberg's properties."""
        return {
            "s3.endpoint": self.endpoint,
            "s3.path-style-access": "true",
            "s3.region": REGION,
            "client.region": REGION,
        }

    def properties(self) -> dict[str, str]:
        keys = {"s3.access-key-id": self.key, "s3.secret-access-key": self.secret}
        return self.address() | keys

    def temporary_keys(self, location: str) -> dict[str, str]:
        """Keys that may read the files under one location, and no others."""
        bucket, prefix = location.removeprefix("s3://").split("/", 1)
        read = {
            "Effect": "Allow",
            "Action": ["s3:GetObject"],
            "Resource": [f"arn:aws:s3:::{bucket}/{prefix}/*"],
        }
        keys = self.token_service.assume_role(
            RoleArn="arn:aws:iam::000000000000:role/reader",
            RoleSessionName="reader",
            Policy=json.dumps({"Version": "2012-10-17", "Statement": [read]}),
        )["Credentials"]
        expiry = int(keys["Expiration"].timestamp() * 1000)
        return {
            "s3.access-key-id": keys["AccessKeyId"],
            "s3.secret-access-key": keys["SecretAccessKey"],
            "s3.session-token": keys["SessionToken"],
            "s3.session-token-expires-at-ms": str(expiry),
        }

    def clear(self) -> None:
        files = S3FileSystem(
            endpoint_override=self.endpoint,
            region=REGION,
            access_key=self.key,
            secret_key=self.secret,
        )
        files.delete_dir_contents(self.folder, missing_dir_ok=True)


def useless_keys(seconds_left: int) -> dict[str, str]:
    """Keys that the S3 server does not know."""
    return {
        "s3.access-key-id": "unknown",
        "s3.secret-access-key": "unknown",
        "s3.session-token": "unknown",
        "s3.session-token-expires-at-ms": str(int(time.time() + seconds_left) * 1000),
    }


@contextmanager
def catalog_server(store: Store, folder: Path) -> Iterator[str]:
    """Runs CatalogServer.java, and gives its URL."""
    properties = store.properties() | {
        "uri": f"jdbc:sqlite:{folder / 'catalog.db'}",
        "jdbc.schema-version": "V1",
        "clients": "1",
        "warehouse": f"s3://{store.folder}",
        "io-impl": "org.apache.iceberg.aws.s3.S3FileIO",
    }
    command = [
        *["java", "-XX:TieredStopAtLevel=1", "-Xmx256m", "-cp"],
        f"{os.environ['ONTOLAKE_TEST_CLIENTS']}/catalog-jars/*",
        str(Path(__file__).with_name("CatalogServer.java")),
        *(f"{name}={value}" for name, value in properties.items()),
    ]
    # Leaving the block closes the server's input, which ends it.
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as server:
        url = server.stdout.readline().strip()
        if not url:
            raise RuntimeError("the catalog server did not start")
        yield url


def error(status: int, kind: str, message: str) -> Reply:
    return status, {"error": {"message": message, "type": kind, "code": status}}


@dataclass
class Request:
    path: str
    query: dict[str, list[str]]
    token: str


@dataclass
class Gate:
    """A proxy that adds what the test server lacks. A case sets the fields that it needs."""

    server: str
    store: Store
    # If there are none and no credential, anybody may ask.
    tokens: set[str] = field(default_factory=set)
    # The ID:SECRET for which tokens are issued.
    credential: str | None = None
    # The `expires_in` of issued tokens. They stay valid until a case withdraws them.
    lifetime: int = 3600
    refusal_status: int = 401
    # What v1/config says must stand after `v1/` in every other path.
    prefix: str | None = None
    # Where loadTable's answer has its keys: `config` or `storage-credentials`.
    vends_in: str | None = None
    # So many of the next answers have keys that have already expired.
    expired_answers: int = 0
    # Whether it speaks HTTPS, with the certificate of the test servers.
    is_encrypted: bool = False
    refusals: int = 0
    issued: list[str] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)

    def issue(self, form: dict[str, list[str]], authorization: str) -> Reply:
        given = ":".join(form.get("client_id", []) + form.get("client_secret", []))
        if authorization.startswith("Basic "):
            given = b64decode(authorization.removeprefix("Basic ")).decode()
        if form.get("grant_type") != ["client_credentials"]:
            return 400, {"error": "unsupported_grant_type"}
        if given != self.credential:
            self.refusals += 1
            return 401, {"error": "invalid_client"}
        token = uuid.uuid4().hex
        self.issued.append(token)
        self.tokens.add(token)
        details = {"token_type": "bearer", "expires_in": self.lifetime}
        return 200, {"access_token": token} | details

    def get(self, target: str, headers: Any) -> Reply:
        url = urlsplit(target)
        path, query = url.path, parse_qs(url.query, keep_blank_values=True)
        token = headers.get("Authorization", "").removeprefix("Bearer ")
        self.requests.append(Request(path, query, token))
        if (self.tokens or self.credential) and token not in self.tokens:
            self.refusals += 1
            return error(
                self.refusal_status, "NotAuthorizedException", "Not authorized"
            )
        if path == "/v1/config":
            if query.get("warehouse") != [WAREHOUSE]:
                return error(404, "NoSuchWarehouseException", "No such warehouse")
            status, body = self.forward(target)
            body["overrides"] |= {"prefix": self.prefix} if self.prefix else {}
            return status, body
        if self.prefix:
            if not path.startswith(f"/v1/{self.prefix}/"):
                return error(404, "NotFoundException", "No such route")
            target = target.replace(f"/{self.prefix}", "", 1)
        # The server pages a listing only when it is told the size of a page.
        status, body = self.forward(target + "&pageSize=1" * ("pageToken" in query))
        wants_keys = "vended-credentials" in headers.get(
            "X-Iceberg-Access-Delegation", ""
        )
        if self.vends_in and wants_keys and "metadata" in body:
            body |= self.vended(body["metadata"]["location"])
        return status, body

    def forward(self, target: str) -> Reply:
        connection = HTTPConnection(urlsplit(self.server).netloc)
        connection.request("GET", target)
        with connection.getresponse() as response:
            reply = response.status, json.load(response)
        connection.close()
        return reply

    def vended(self, location: str) -> dict[str, Any]:
        keys = self.store.temporary_keys(location)
        if self.expired_answers:
            self.expired_answers -= 1
            keys = useless_keys(-1)
        if self.vends_in == "config":
            return {"config": self.store.address() | keys}
        # Of the prefixes that match a file, a client must take the longest.
        credentials = [
            {"prefix": "s3://", "config": useless_keys(3600)},
            {"prefix": location, "config": keys},
            {"prefix": f"{location}-other", "config": useless_keys(3600)},
        ]
        return {"config": self.store.address(), "storage-credentials": credentials}

    @contextmanager
    def serving(self) -> Iterator[str]:
        """Listens on a free port of the loopback interface, and gives the URL."""
        gate = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.reply(*gate.get(self.path, self.headers))

            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["Content-Length"])).decode()
                if self.path == "/v1/oauth/tokens":
                    authorization = self.headers.get("Authorization", "")
                    self.reply(*gate.issue(parse_qs(body), authorization))
                else:
                    self.reply(*error(403, "ForbiddenException", "Only for reading"))

            def reply(self, status: int, body: Any) -> None:
                data = json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *_: Any) -> None:
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            if self.is_encrypted:
                folder = Path(os.environ["ONTOLAKE_TEST_CA"]).parent
                tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                tls.load_cert_chain(folder / "server.crt", folder / "server.key")
                server.socket = tls.wrap_socket(server.socket, server_side=True)
            origin = "https://localhost" if self.is_encrypted else "http://127.0.0.1"
            threading.Thread(target=server.serve_forever, args=[0.05]).start()
            try:
                yield f"{origin}:{server.server_port}"
            finally:
                server.shutdown()
