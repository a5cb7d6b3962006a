"""One HTTP query to a database, bounded in time and size."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from typing import Any

import requests

from pvdaemon.config.databases import Database
from pvdaemon.errors import InputError, SourceError

MAX_ANSWER_BYTES = 64 * 2**20


class WindowTooLongError(SourceError):
    """The answer was cut short, so the window must be asked for in halves."""


class LoginError(InputError):
    """The database refused the login, or the form in which it was sent."""


def ask(
    session: requests.Session, source: Database, path: str, parameters: Mapping[str, Any]
) -> tuple[int, dict[str, Any]]:
    """The status and the JSON object of the answer to a GET. Plain text becomes its "error"."""
    deadline = time.monotonic() + 4 * source.timeout_seconds
    body = bytearray()
    try:
        with session.get(
            source.url + path,
            params=parameters,
            timeout=source.timeout_seconds,
            allow_redirects=False,
            stream=True,
        ) as answer:
            for piece in answer.iter_content(2**16):
                body += piece
                if len(body) > MAX_ANSWER_BYTES:
                    raise WindowTooLongError(f"{source.url} sent over 64 MiB. Narrow the query")
                if time.monotonic() > deadline:
                    raise requests.Timeout
    except requests.Timeout:
        raise SourceError(
            f"{source.url} did not answer in time. Raise timeout_seconds or lower window_hours"
        ) from None
    except requests.exceptions.SSLError:
        raise SourceError(
            f"{source.url}: TLS failed. For a private authority, set REQUESTS_CA_BUNDLE"
        ) from None
    except (requests.RequestException, UnicodeError):
        # The exception's own text can quote headers, and so a token.
        raise SourceError(f"{source.url} cannot be reached. Check url, and that it is up") from None
    status = answer.status_code
    if status in (401, 403) or (status == 400 and b"Authorization" in body[:200]):
        raise LoginError(
            f"{source.url} refused the login ({status}). Check username and password, or token"
        )
    if 300 <= status < 400:
        raise InputError(f"{source.url} redirects elsewhere. Set url to the final address")
    try:
        content = json.loads(body.strip() or b"{}")
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict) and (content or status == 200):
        return status, content
    text = body[:4000].decode(errors="replace").strip()
    if status in (200, 404) or text.startswith("<"):
        raise SourceError(f"{source.url}{path} answered {status} without JSON. Check url")
    return status, {"error": text}


def plain(words: object, source: Database) -> str:
    """A server's own words: short, on one line, and without the login."""
    text = str(words or "")
    for secret in filter(None, (source.password, source.token)):
        text = text.replace(secret.get_secret_value(), "***")
    printable = "".join(c if c.isprintable() else " " for c in text[:4000])
    return " ".join(printable.split())[:300].rstrip(".")
