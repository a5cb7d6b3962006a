"""A stand-in for InfluxDB 3 Core: a real 1.x holds the data, and this answers as 3's source does.

| Versions   | /query                                                                         |
|------------|--------------------------------------------------------------------------------|
| 3.0        | refuses a Basic login with 400, on /write too                                  |
| 3.0 to 3.6 | binds no parameters, fails with a plain-text 500, and is silent if no row fits |
| 3.7 on     | binds them, and reports a failure in a 200                                     |
| 3.8 on     | words its limit on files differently                                           |
"""

import base64
import json
import re
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

import requests

from tests.support.loopback import serving


@dataclass
class Influx3:
    upstream: object
    version: tuple
    token: str = "apiv3_secret"
    file_limit: int = 432
    """Of ten minutes each."""
    failure: str | None = None
    url: str = ""
    queries: list = field(default_factory=list)

    def reply(self, path, query, authorization, body):
        scheme, _, login = authorization.partition(" ")
        if scheme == "Basic" and self.version >= (3, 1):
            login = base64.b64decode(login).decode().partition(":")[2]
        elif scheme not in ("Bearer", "Token"):
            form = "should be in the form 'Authorization: Bearer <token>'"
            return 400, json.dumps({"error": f"Authorization header was malformed and {form}"})
        if login != self.token:
            return 401, ""
        if path == "/write":
            self.upstream.write(query["db"], body.decode().splitlines())
            return 204, ""
        return self._query(query)

    def _query(self, query):
        self.queries.append(query["q"])
        if self.failure:
            return self._failed(self.failure)
        if self.version < (3, 7) and re.search(r"[=<] \$\w", query["q"]):
            return self._failed("Bind parameter was referenced but no value was provided")
        stamps = re.findall(r"\d{4}-\d\d-\d\dT[\d:]{8}Z", query["q"] + query.get("params", ""))
        low, high = map(datetime.fromisoformat, stamps)
        if (files := int((high - low).total_seconds() // 600)) > self.file_limit:
            if self.version < (3, 8):
                return self._failed(f"Query would exceed file limit of {self.file_limit} files")
            return self._failed(f"Query would scan {files} Parquet files, exceeding the file limit")
        login = self.upstream.username, self.upstream.password
        answer = requests.get(f"{self.upstream.url}/query", query, auth=login, timeout=60).json()
        result = answer["results"][0]
        if "error" in result:
            return self._failed(result["error"])
        return 200, json.dumps(answer) if "series" in result or self.version >= (3, 7) else ""

    def _failed(self, reason):
        reason = f"error while planning query: External error: {reason}"
        if self.version < (3, 7):
            return 500, f"query error: {reason}"
        return 200, json.dumps({"results": [{"statement_id": 0, "error": reason}]})


@contextmanager
def influx3(upstream, version):
    """An `Influx3` of a version such as (3, 0), before a running `Influx`."""
    database = Influx3(upstream, version)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            login = self.headers.get("Authorization", "")
            status, text = database.reply(parts.path, dict(parse_qsl(parts.query)), login, body)
            self.send_response(status)
            self.send_header("Content-Length", len(text.encode()))
            self.end_headers()
            self.wfile.write(text.encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with serving(Handler) as database.url:
        yield database
