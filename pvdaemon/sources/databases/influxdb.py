"""Measurements through InfluxQL, the one query language that every InfluxDB speaks."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import requests

from pvdaemon.config.databases import InfluxSource, InfluxTerm, listed
from pvdaemon.errors import InputError, SourceError
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.databases.history import read_history
from pvdaemon.sources.databases.series import Query, Series, SeriesReader
from pvdaemon.sources.databases.transfer import LoginError, WindowTooLongError, ask, plain
from pvdaemon.timeline import iso

_STATES = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_TOO_LONG = re.compile(r"limit exceeded|file limit|parquet files", re.IGNORECASE)
"""The limits of 1.x on points, and of 3 on files, whose wording differs between versions."""


def _quoted(text: str, mark: str = '"') -> str:
    """A name, or with `'` a string. InfluxDB 3.0 to 3.6 bind no parameters on /query."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _parameters(
    source: InfluxSource, term: InfluxTerm, field: str, low: int, high: int
) -> dict[str, str]:
    start, end = (iso(datetime.fromtimestamp(second, UTC)) for second in (low, high))
    conditions = [f"time >= '{start}'", f"time < '{end}'"]
    for key, values in (source.tags | term.tags).items():
        choices = [_quoted(key) + " = " + _quoted(value, "'") for value in listed(values)]
        conditions.append(f"({' OR '.join(choices)})" if len(choices) > 1 else choices[0])
    # 2.x maps a bucket named "db/rp" to that database and retention policy.
    database, _, policy = (
        (source.database, "", "") if source.database else str(source.bucket).partition("/")
    )
    policy = source.retention_policy or policy
    measurement = _quoted(str(term.measurement or source.measurement))
    return {
        "db": database,
        **({"rp": policy} if policy else {}),
        "epoch": "s",
        "q": f"SELECT {_quoted(field)} FROM {measurement} "
        f"WHERE {' AND '.join(conditions)} GROUP BY *",
    }


def _number(value: Any) -> float:
    """A field's value, or NaN. Loggers also write numbers as text, and states such as "on"."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return _STATES.get(str(value).lower(), np.nan)


def _series(source: InfluxSource, status: int, answer: dict[str, Any]) -> list[Series]:
    if not answer:
        return []  # where no row matches, 3.0 to 3.6 can send no body at all
    result = (answer.get("results") or [{}])[0]
    # Errors come with 200 too.
    error = plain(answer.get("error") or answer.get("message") or result.get("error"), source)
    if _TOO_LONG.search(error):
        raise WindowTooLongError(f"{source.url}: {error}. Lower window_hours")
    if status == 400 or "not found" in error:
        raise InputError(f"{source.url}: {error}. Check the settings of measurements")
    if status != 200 or error or "results" not in answer:
        raise SourceError(f"{source.url} answered {status}: {error or 'no results'}")
    found = result.get("series") or []
    if result.get("partial") or any(series.get("partial") for series in found):
        raise WindowTooLongError(f"{source.url} cuts its answers short. Raise its max-row-limit")
    return [
        Series(
            {key: value for key, value in (series.get("tags") or {}).items() if value},
            np.array([row[0] for row in series["values"]], np.int64),
            np.array([_number(row[-1]) for row in series["values"]]),
        )
        for series in found
    ]


def _remedy(query: Query, key: str, values: list[str]) -> str:
    key = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)
    one, every = (json.dumps(chosen, ensure_ascii=False) for chosen in (values[0], values))
    remedy = f"Choose one, as in tags = {{ {key} = {one} }}"
    if len(values) > 1:
        remedy += f", or list those that make up the plant, as in tags = {{ {key} = {every} }}"
    return remedy


def read_influxdb(source: InfluxSource, request: Request) -> Iterator[Batch]:
    login = source.token or source.password
    secret = login.get_secret_value() if login else ""
    with requests.Session() as session:
        if secret:  # 2.x and 3 take their token as the password, with any name
            session.auth = (source.username or "token").encode(), secret.encode()  # type: ignore[assignment]

        def answer_to(parameters: dict[str, str]) -> tuple[int, dict[str, Any]]:
            try:
                return ask(session, source, "/query", parameters)
            except LoginError:
                if not (session.auth and re.fullmatch(r"[!-~]+", secret)):
                    raise
            # 3.0 refuses a Basic login.
            session.auth, session.headers["Authorization"] = None, f"Token {secret}"
            return ask(session, source, "/query", parameters)

        def fetch(term: InfluxTerm, field: str, low: int, high: int) -> list[Series]:
            answer = answer_to(_parameters(source, term, field, low, high))
            try:
                return _series(source, *answer)
            except (LookupError, TypeError, ValueError, AttributeError):
                raise SourceError(
                    f"{source.url} does not answer as InfluxDB does. Check url. "
                    'For VictoriaMetrics, set source = "prometheus"'
                ) from None

        queries = []
        for column, reading in source.columns.items():
            for term in reading.terms():
                tags = {key: listed(values) for key, values in (source.tags | term.tags).items()}
                devices = {key: values for key, values in tags.items() if len(values) > 1}
                own = [f"{key}={tags[key][0]}" for key in term.tags if key not in devices]
                for field in listed(term.name):
                    name = " ".join([f"{term.measurement or source.measurement}.{field}", *own])
                    queries.append(Query(column, name, term, partial(fetch, term, field), devices))
        yield from read_history(source, SeriesReader(source, queries, request, _remedy), request)
