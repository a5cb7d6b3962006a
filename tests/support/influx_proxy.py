"""A proxy before a real InfluxDB 1.x. It adds the 2.x write path, and faults on request."""

import base64
import threading
from collections import deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

import requests

from tests.support.loopback import serving


@dataclass
class Fault:
    status: int | None = None
    """None hangs up without a word."""
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    delay_seconds: float = 0
    stored: bool = False
    """InfluxDB gets the points all the same."""


@dataclass
class InfluxProxy:
    upstream: str
    url: str = ""
    script: deque = field(default_factory=deque)
    """Faults to give first, one a request. None lets one through."""
    outage: Fault | None = None
    most_bytes: int = 10**9
    paths: list = field(default_factory=list)
    """One for each request so far."""

    def forward(self, target, authorization, body):
        parts = urlsplit(target)
        query = dict(parse_qsl(parts.query))
        if parts.path == "/api/v2/write":
            database, _, policy = query["bucket"].partition("/")
            query = {"db": database, "rp": policy, "precision": query.get("precision", "ns")}
            login = authorization.removeprefix("Token ").encode()
            authorization = f"Basic {base64.b64encode(login).decode()}"
        headers = {"Authorization": authorization}
        answer = requests.post(
            f"{self.upstream}/write", params=query, data=body, headers=headers, timeout=60
        )
        version = {"X-Influxdb-Version": answer.headers["X-Influxdb-Version"]}
        return Fault(answer.status_code, answer.content, version)


@contextmanager
def influx_proxy(upstream):
    proxy, closing = InfluxProxy(upstream), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            proxy.paths.append(urlsplit(self.path).path)
            reply = proxy.script.popleft() if proxy.script else proxy.outage
            if reply is None and len(body) > proxy.most_bytes:
                reply = Fault(413, b'{"error":"Request Entity Too Large"}')
            if reply is None or reply.stored:
                answer = proxy.forward(self.path, self.headers.get("Authorization", ""), body)
                reply = reply or answer
            closing.wait(reply.delay_seconds)
            if reply.status:
                with suppress(OSError):
                    self.send_response(reply.status)
                    for name, value in {**reply.headers, "Content-Length": len(reply.body)}.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(reply.body)

        def log_message(self, *_):
            pass

    with serving(Handler, closing) as proxy.url:
        yield proxy
