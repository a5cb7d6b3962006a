"""The HTTP server: probes, metrics and the web app, behind the optional token."""

from __future__ import annotations

import errno
import hmac
import ipaddress
import socket
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import flask
import structlog
from waitress import wasyncore
from waitress.server import create_server

from pvdaemon.config.settings import Http
from pvdaemon.errors import InputError, PvdaemonError, StateError
from pvdaemon.service.web import Context, blueprint

log = structlog.get_logger(__name__)

Probe = Callable[[], str | None]
"""Says what is wrong, if anything."""
PROBES = ("/healthz", "/readyz")
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _text(body: str, status: int = 200) -> flask.Response:
    return flask.Response(f"{body}\n", status, {"Cache-Control": "no-store"}, "text/plain")


def make_app(
    context: Context, health: Probe, readiness: Probe, metrics: Callable[[], list[bytes]]
) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)

    @app.before_request
    def authorise() -> flask.Response | None:
        token, given = context.settings().http.token, flask.request.authorization
        if not token or flask.request.path in PROBES:
            return None
        # As a Basic password too, since a browser cannot be made to send a bearer token.
        offered = given and {"basic": given.password, "bearer": _bearer()}.get(given.type)
        if flask.request.path.startswith("/solcast/"):  # its clients send their key in the query
            offered = flask.request.args.get("api_key", offered)
        if hmac.compare_digest((offered or "").encode(), token.get_secret_value().encode()):
            return None
        refusal = _text("Send http.token as a bearer token, or as the password of any user.", 401)
        for challenge in ('Bearer realm="pvdaemon"', 'Basic realm="pvdaemon", charset="UTF-8"'):
            refusal.headers.add("WWW-Authenticate", challenge)
        return refusal

    @app.get("/healthz")
    def healthz() -> flask.Response:
        return _text(problem, 503) if (problem := health()) else _text("ok")

    @app.get("/readyz")
    def readyz() -> flask.Response:
        return _text(problem, 503) if (problem := readiness()) else _text("ok")

    @app.get("/metrics")
    def scrape() -> flask.Response:
        parts, headers = metrics(), {"Vary": "Accept-Encoding"}
        # In pieces, so that a fleet's megabytes are never copied whole.
        body: Iterator[bytes]
        body = (b"".join(parts[first : first + 100]) for first in range(0, len(parts), 100))
        if flask.request.accept_encodings["gzip"]:
            body, headers["Content-Encoding"] = _gzipped(body), "gzip"
        return flask.Response(body, headers=headers, content_type=METRICS_TYPE)

    @app.errorhandler(StateError)
    def unreadable(error: StateError) -> flask.Response:
        log.error("cannot read the state", error=str(error))
        return _text("The state cannot be read. See the log.", 503)

    app.register_blueprint(blueprint(context))
    return app


def _gzipped(pieces: Iterator[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS)
    yield from filter(None, map(packer.compress, pieces))
    yield packer.flush()


def _bearer() -> str:
    """As sent: Werkzeug takes a token with `=` inside for parameters."""
    value = flask.request.headers["Authorization"].partition(" ")[2].strip()
    return value.encode("latin-1", "replace").decode(errors="replace")


def listen_on(http: Http) -> socket.socket:
    host, _, port = http.listen.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "[::]" and socket.has_dualstack_ipv6()
    try:
        address = host.strip("[]"), int(port)
        listener = socket.create_server(address, family=family, dualstack_ipv6=both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PvdaemonError(
                f"{http.listen} is in use. Stop the program that has it, or change http.listen."
            ) from None
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"Cannot listen on {http.listen}: {cause}. Change http.listen.") from None
    if not (http.token or ipaddress.ip_address(listener.getsockname()[0]).is_loopback):
        log.warning("anyone who reaches this address can read the forecasts; see http.token")
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(app: flask.Flask, listener: socket.socket) -> Iterator[None]:
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app,
        map=channels,
        sockets=[listener],
        threads=8,
        ident="pvdaemon",
        asyncore_use_poll=True,
        max_request_body_size=65536,
        # Answers never spill into a file, so that metrics are served on a full disk too.
        outbuf_high_watermark=2**19,
        outbuf_overflow=2**28,
    )
    thread = threading.Thread(target=server.run, name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        # On the server's own thread, whose loop ends with its last channel. It may get there before
        # the trigger has been written to, and must not close that until then.
        pulled = threading.Event()

        def close() -> None:
            pulled.wait(2)
            wasyncore.close_all(channels)

        server.trigger.pull_trigger(close)
        pulled.set()
        thread.join(2)
