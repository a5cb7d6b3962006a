"""Writing line protocol to InfluxDB: /write for a database, influxdb-client for a bucket."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import requests
import urllib3

from pvdaemon.config.settings import InfluxDB
from pvdaemon.errors import SourceError

PROBE = "pvdaemon_check ok=true"
"""In a measurement of its own, and stamped by the server, so no retention policy drops it."""
STORED = 204
ABOUT_THE_POINTS = (400, 413, 422)
LONGEST_PAUSE_SECONDS = 3600


class WriteError(SourceError):
    """InfluxDB takes no points at present. They are worth sending again."""

    def __init__(self, message: str, retry_after_seconds: float = 0) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


@dataclass(frozen=True)
class Rejection:
    """Points that a working InfluxDB will never take."""

    lines: Sequence[str]
    reason: str


@dataclass(frozen=True)
class _Answer:
    status: int
    headers: Mapping[str, str]
    body: bytes | str


class Writer:
    """One connection to InfluxDB. A point counts as stored only on a 204."""

    def __init__(self, settings: InfluxDB) -> None:
        self._settings = settings
        self._password = settings.password.get_secret_value() if settings.password else ""
        self._token = settings.token.get_secret_value() if settings.token else ""
        self._client: Any = self._bucket_client() if settings.bucket else requests.Session()
        self._takes_basic_login = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def probe(self) -> str:
        """Prove that points can be written. Returns the version that the server names, if any."""
        answer = self._post([PROBE])
        if answer.status != STORED:
            raise self._failure(answer)
        return self._plain(answer.headers.get("X-Influxdb-Version", ""))

    def write(self, lines: Sequence[str]) -> list[Rejection]:
        """Store every point that can be stored, and return the others."""
        answer = self._post(lines)
        if answer.status in ABOUT_THE_POINTS:
            # A wrong org or a proxy gives 400 too. Points are to blame only if they fail again
            # while the probe passes before and after.
            self.probe()
            answer = self._post(lines)
        # Sorted, a measurement's points lie together, and are usually refused together.
        rejections = self._narrow_down(sorted(lines), answer)
        if rejections:
            self.probe()
        return rejections

    def _narrow_down(self, lines: Sequence[str], answer: _Answer) -> list[Rejection]:
        if answer.status == STORED:
            return []
        if answer.status not in ABOUT_THE_POINTS:
            raise self._failure(answer)
        reason = self._reason(answer)
        if len(lines) == 1 or re.search(rf"\bdropped={len(lines)}\b", reason):
            return [Rejection(lines, f"{answer.status}: {reason[:300]}")]
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return [found for half in halves for found in self._narrow_down(half, self._post(half))]

    def _post(self, lines: Sequence[str]) -> _Answer:
        post = self._post_to_bucket if self._settings.bucket else self._post_to_database
        try:
            return post("\n".join(lines).encode())
        # The libraries' own texts can quote the login, so they are left out.
        except (requests.exceptions.SSLError, urllib3.exceptions.SSLError):
            problem = "has no trusted certificate, or does not speak https. Check influxdb.url"
        except (requests.ReadTimeout, urllib3.exceptions.ReadTimeoutError):
            seconds = self._settings.timeout_seconds
            problem = f"gave no answer within {seconds:g} s. Raise influxdb.timeout_seconds"
        except (OSError, urllib3.exceptions.HTTPError):
            problem = "cannot be reached. Check that it runs, and influxdb.url"
        except ValueError:
            problem = "cannot be sent this login. Check influxdb.token for stray characters"
        raise WriteError(f"InfluxDB at {self._settings.url} {problem}")

    def _post_to_database(self, body: bytes) -> _Answer:
        answer = self._post_with_login(body, basic=self._takes_basic_login)
        about_login = answer.status in (400, 401) and "Authorization" in self._reason(answer)
        if about_login and self._takes_basic_login and (self._password or self._token):
            self._takes_basic_login = False  # InfluxDB 3.0
            return self._post_with_login(body, basic=False)
        return answer

    def _post_with_login(self, body: bytes, basic: bool) -> _Answer:
        settings, secret = self._settings, self._password or self._token
        login = ((settings.username or "pvdaemon").encode(), secret.encode())
        with self._client.post(
            f"{settings.url}/write",
            params={"db": settings.database, "rp": settings.retention_policy, "precision": "s"},
            data=body,
            auth=login if basic and (secret or settings.username) else None,
            headers=None if basic else {"Authorization": f"Token {secret}"},
            timeout=settings.timeout_seconds,
            allow_redirects=False,
            stream=True,
        ) as response:
            text = response.raw.read(1_000_000, decode_content=True)
            return _Answer(response.status_code, response.headers, text)

    def _bucket_client(self) -> Any:
        from influxdb_client import InfluxDBClient

        settings = self._settings
        login_of_1_8: Any = f"{settings.username}:{self._password}" if settings.username else None
        return InfluxDBClient(
            settings.url,
            token=self._token or login_of_1_8,
            org=settings.org or "-",
            timeout=settings.timeout_seconds * 1000,
            retries=urllib3.Retry(total=False, redirect=False),
        )

    def _post_to_bucket(self, body: bytes) -> _Answer:
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        try:
            # The default mode batches in the background, and drops what fails without a word.
            self._client.write_api(write_options=SYNCHRONOUS).write(
                self._settings.bucket, record=body, write_precision="s"
            )
        except ApiException as error:
            if not error.status:
                raise urllib3.exceptions.SSLError from None
            return _Answer(error.status, error.headers or {}, error.body or "")
        # The client takes any 2xx for success, a proxy's login page included.
        response = self._client.api_client.last_response
        return _Answer(response.status, response.urllib3_response.headers, response.data)

    def _failure(self, answer: _Answer) -> WriteError:
        pause = answer.headers.get("Retry-After", "")
        return WriteError(
            f"InfluxDB at {self._settings.url} answered {answer.status}: "
            f"{self._reason(answer)[:200] or 'no reason given'}. {self._remedy(answer)}",
            min(int(pause), LONGEST_PAUSE_SECONDS) if re.fullmatch("[0-9]{1,9}", pause) else 0,
        )

    def _remedy(self, answer: _Answer) -> str:
        bucket = self._settings.bucket
        if answer.status in (401, 403):
            login = "token" if bucket else "username and password"
            return f"Check influxdb.{login}, and the right to write"
        if answer.status == 404 and bucket:
            return "Check influxdb.bucket and org. Before InfluxDB 1.8, set database instead"
        if answer.status == 404:
            return "Create the database, or correct influxdb.database"
        if "retention policy" in self._reason(answer):
            return "Check influxdb.retention_policy"
        if answer.status == 429 or answer.status >= 500:
            return "Check the server's load and log"
        return f"Check influxdb.url{' and org' if bucket else ''}"

    def _reason(self, answer: _Answer) -> str:
        body = answer.body
        text = body.decode(errors="replace") if isinstance(body, bytes) else body
        try:
            document = json.loads(text)
            text = str(document.get("error") or document.get("message") or text)
        except (ValueError, AttributeError, RecursionError):
            pass
        return self._plain(text)

    def _plain(self, text: str) -> str:
        """The server's words on one line, without secrets or terminal codes."""
        for secret in filter(None, (self._password, self._token)):
            text = text.replace(secret, "***")
        return " ".join("".join(c if c.isprintable() else " " for c in text[:4000]).split())


def probe(settings: InfluxDB) -> str:
    """Write one point to `pvdaemon_check` and say where it went, or raise `SourceError`."""
    with Writer(settings) as writer:
        version = writer.probe()
    place = f'bucket "{settings.bucket}"' if settings.bucket else f'database "{settings.database}"'
    return f"wrote to {place} of InfluxDB {version + ' ' if version else ''}at {settings.url}"
