"""Measurements through the range queries of Prometheus and VictoriaMetrics."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import requests

from pvdaemon.config.databases import PrometheusSource, listed
from pvdaemon.errors import InputError, SourceError
from pvdaemon.sources.contract import Batch, Request
from pvdaemon.sources.databases.history import read_history
from pvdaemon.sources.databases.series import Query, Series, SeriesReader
from pvdaemon.sources.databases.transfer import WindowTooLongError, ask, plain

MAX_POINTS = 11_000
"""Prometheus refuses a query with more steps."""

_TOO_LONG = re.compile(r"too many samples|maxSamplesPer|maxPointsPer")
_STRING = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`""")
_SUM = re.compile(r"\s*sum\s*\((.*)\)((?:\s*[*/]\s*-?[0-9][0-9.e]*)*)\s*", re.DOTALL)


def addends(query: str) -> str | None:
    """The query for the series that a plain `sum()` adds up. None for any other query.

    The server's own sum leaves a silent device out, and so makes the plant look small.

    >>> addends('sum(watts{room=")"})'), addends("sum(watts) / 1e3"), addends("sum(a) - sum(b)")
    ('watts{room=")"}', '(watts) / 1e3', None)
    """
    if not (whole := _SUM.fullmatch(query)):
        return None
    depth = 0
    for mark in _STRING.sub("", whole[1]):
        depth += (mark in "({[") - (mark in ")}]")
        if depth < 0 or mark == "#" or (mark == "," and not depth):
            return None
    return f"({whole[1]}){whole[2]}" if whole[2] else whole[1]


def _series(
    source: PrometheusSource, column: str, high: int, status: int, answer: dict[str, Any]
) -> list[Series]:
    error = plain(answer.get("error"), source)
    if _TOO_LONG.search(str(answer.get("error"))):
        raise WindowTooLongError(f"{source.url}: {error}. Narrow the query")
    if status in (400, 422):
        raise InputError(f"{source.url}: {error}. Correct columns.{column}.query")
    if answer.get("status") != "success":
        raise SourceError(f"{source.url} answered {status}: {error or 'no result'}")
    found = []
    for series in answer["data"]["result"]:
        times = np.array([point[0] for point in series["values"]], np.int64)
        values = np.array([float(point[1]) for point in series["values"]])
        asked = times < high  # VictoriaMetrics rounds the end up to a step
        found.append(Series(series["metric"], times[asked], values[asked]))
    return found


def _remedy(query: Query, key: str, values: list[str]) -> str:
    remedy = f"Choose one, as in {{{key}={json.dumps(values[0], ensure_ascii=False)}}}"
    if len(values) > 1:
        remedy += ", or add up those that make up the plant with sum()"
    return remedy


def read_prometheus(source: PrometheusSource, request: Request) -> Iterator[Batch]:
    step = round(60 * (source.step_minutes or 1))
    with requests.Session() as session:
        if source.token:
            session.headers["Authorization"] = f"Bearer {source.token.get_secret_value()}"
        elif source.password:
            login = (source.username or "").encode(), source.password.get_secret_value().encode()
            session.auth = login  # type: ignore[assignment]

        def fetch(column: str, text: str, low: int, high: int) -> list[Series]:
            # On one grid whatever the window, so that reading again gives the same values.
            start = -(-low // step) * step
            if start >= high:
                return []
            if (high - start) / step > MAX_POINTS:
                raise WindowTooLongError(f"{source.url}: too many steps. Raise step_minutes")
            parameters = {"query": text, "start": start, "end": high - 1, "step": step}
            answer = ask(session, source, "/api/v1/query_range", parameters)
            try:
                return _series(source, column, high, *answer)
            except (LookupError, TypeError, ValueError):
                raise SourceError(f"{source.url} does not answer as Prometheus does") from None

        queries = []
        for column, reading in source.columns.items():
            for term in reading.terms():
                for text in listed(term.query):
                    inner = addends(text) if column == "power_kw" else None
                    get = partial(fetch, column, inner or text)
                    queries.append(Query(column, text, term, get, adds_all=bool(inner)))
        yield from read_history(source, SeriesReader(source, queries, request, _remedy), request)
