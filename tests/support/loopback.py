"""An HTTP server on a thread, for the stand-ins."""

import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer


@contextmanager
def serving(handler, closing=None):
    """The address of a server on a free loopback port. The event `closing` is set at the end."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            if closing:
                closing.set()
            server.shutdown()
