"""The snippets of docs/consumers.md, aimed at the daemon's real HTTP server on loopback."""

import json
import re
import threading
from contextlib import contextmanager
from pathlib import Path

from werkzeug import Request, Response
from werkzeug.serving import make_server

from pvdaemon.config.settings import Http
from pvdaemon.service.server import listen_on, make_app, serving, url_of
from pvdaemon.service.web import Context

MANUAL = (Path(__file__).parents[2] / "docs/consumers.md").read_text()
TOKEN = "s3cret-t0ken"


@contextmanager
def over_http(web):
    """The address of a server over the test's store and clock."""
    context = Context(lambda: web.settings, lambda: web.now)
    app = make_app(context, lambda: None, lambda: None, list)
    with listen_on(Http(listen="127.0.0.1:0")) as listener, serving(app, listener):
        yield url_of(listener)


def snippet(heading, url):
    """The first code block under a heading, with this server's address and token."""
    block = re.search(rf"^#+ {heading}\n.*?```\w+\n(.*?)```", MANUAL, re.S | re.M)[1]
    return block.replace("127.0.0.1:9750", url.removeprefix("http://")).replace("TOKEN", TOKEN)


def pushed_to_emhass(url):
    """The path and body that the documented script posts."""
    received = []

    @Request.application
    def emhass(request):
        received.append((request.path, json.loads(request.data)))
        return Response("done", 201)

    server = make_server("127.0.0.1", 0, emhass)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        exec(snippet("EMHASS", url).replace(":5000/", f":{server.port}/"), {})
    finally:
        server.shutdown()
        server.server_close()
    return received[0]
