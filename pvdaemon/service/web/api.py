"""The API's routes. One table gives both the routes and their OpenAPI description."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from werkzeug.exceptions import BadRequest

from pvdaemon import __version__
from pvdaemon.config.methods import BLEND
from pvdaemon.service.web import answers, estimate, schema
from pvdaemon.service.web.status import View
from pvdaemon.stepped import STEP_MINUTES
from pvdaemon.timeline import DAY

PREFIX = "/api/v1"
MOST_DAYS = 366
Arguments = Mapping[str, str]

TEXT, DATE = {"type": "string"}, {"type": "string", "format": "date"}
PARAMETERS = {
    "id": (TEXT, "The id of a site or a group."),
    "day": (DATE, "The site-local day of issue."),
    "run": (TEXT, "The name of a run, such as `morning`."),
    "model": (TEXT | {"default": BLEND}, "A member, in place of the published forecast."),
    "step": (
        {"type": "integer", "enum": list(STEP_MINUTES), "default": 60},
        "The length of a step in minutes.",
    ),
    "from": (DATE, "The first day of issue. Default: six days before `to`."),
    "to": (DATE, f"The last day of issue, within {MOST_DAYS} days of `from`. Default: today."),
}
REFUSED = ("id", "day", "run", "model", "from", "to", "date", "at")
"""Parameters that a route which does not take them refuses. It ignores any other."""


@dataclass(frozen=True)
class Route:
    """One GET route: its place, its answer's type, and the function that reads the answer."""

    name: str
    path: str
    summary: str
    answer: type[BaseModel]
    read: Callable[[View, Arguments], BaseModel]
    query: tuple[str, ...] = ()

    def check(self, query: Arguments) -> None:
        """Refuse a misspelt parameter, which would get the answer to another question."""
        for name in query:
            if name not in self.query and (close := get_close_matches(name.lower(), self.query)):
                raise BadRequest(f'"{name}" is not a parameter. Did you mean "{close[0]}"?')
            if name not in self.query and name in REFUSED:
                allowed = ", ".join(self.query) or "none"
                raise BadRequest(f'This route has no parameter "{name}". It takes: {allowed}.')


def _day(given: Arguments, name: str) -> date:
    try:
        day = date.fromisoformat(given[name])
    except ValueError:
        day = date.min
    if not 1971 <= day.year <= 2200:
        raise BadRequest(f'{name}: "{given[name]}" is not a day. Write it as 2024-06-01.')
    return day


def _issues(view: View, given: Arguments) -> schema.Issues:
    subject = view.subject(given["id"])
    last = _day(given, "to") if "to" in given else view.today(subject)
    first = _day(given, "from") if "from" in given else last - 6 * DAY
    if not 0 <= (last - first).days < MOST_DAYS:
        raise BadRequest(f"From {first} to {last} is not 1 to {MOST_DAYS} days. Set from and to.")
    return answers.issues(view, subject, first, last)


def _series(view: View, given: Arguments) -> schema.Series:
    step = given.get("step", "60")
    if step not in map(str, STEP_MINUTES):
        raise BadRequest(f'step: "{step}" is not a length in minutes. Give 15, 30 or 60.')
    return estimate.series(view, view.subject(given["id"]), int(step))


ROUTES = (
    Route(
        "listSites",
        "/sites",
        "Every site and group, worst first",
        schema.Sites,
        lambda view, _: schema.Sites(notice=view.notice, sites=view.fleet(view.subjects())),
    ),
    Route(
        "getSite",
        "/sites/{id}",
        "Status, data health and sources",
        schema.Detail,
        lambda view, given: view.detail(view.subject(given["id"])),
    ),
    Route(
        "getForecast",
        "/sites/{id}/forecast",
        "The newest forecast, from today on; 404 if none covers today",
        schema.CurrentForecast,
        lambda view, given: answers.current(
            view, view.subject(given["id"]), given.get("run"), given.get("model", BLEND)
        ),
        query=("run", "model"),
    ),
    Route(
        "getSeries",
        "/sites/{id}/series",
        "The best estimate from the start of today; 404 if no forecast covers today",
        schema.Series,
        _series,
        query=("step",),
    ),
    Route(
        "getRates",
        "/sites/{id}/rates",
        "The best estimate in quarter hours and W, for evcc and batcontrol",
        schema.Rates,
        lambda view, given: estimate.rates(view, view.subject(given["id"])),
    ),
    Route(
        "getIntraday",
        "/sites/{id}/intraday",
        "The newest intraday update; 404 if none covers the present",
        schema.IntradayUpdate,
        lambda view, given: estimate.newest_update(view, view.subject(given["id"])),
    ),
    Route(
        "getScores",
        "/sites/{id}/scores",
        "Skill and errors over 1, 7 and 30 days",
        schema.Scores,
        lambda view, given: answers.scores(view, view.subject(given["id"])),
    ),
    Route(
        "listIssues",
        "/sites/{id}/issues",
        "The forecasts that were published",
        schema.Issues,
        _issues,
        query=("from", "to"),
    ),
    Route(
        "getIssue",
        "/sites/{id}/issues/{day}/{run}",
        "One forecast as it was published",
        schema.Issue,
        lambda view, given: answers.issue(
            view,
            view.subject(given["id"]),
            _day(given, "day"),
            given["run"],
            given.get("model", BLEND),
        ),
        query=("model",),
    ),
)


def _response(description: str, model: type[BaseModel]) -> dict[str, Any]:
    reference = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {"description": description, "content": {"application/json": {"schema": reference}}}


def _operation(route: Route) -> dict[str, Any]:
    in_path = re.findall(r"{(\w+)}", route.path)
    return {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": [
            {
                "name": name,
                "in": "path" if name in in_path else "query",
                "required": name in in_path,
                "schema": PARAMETERS[name][0],
                "description": PARAMETERS[name][1],
            }
            for name in (*in_path, *route.query)
        ],
        "responses": {
            "200": _response(route.summary, route.answer),
            "400": _response("A parameter is wrong", schema.Error),
            "401": {"description": "`http.token` is set, and the request does not carry it"},
            **({"404": _response("There is no such thing", schema.Error)} if in_path else {}),
            "503": _response("The state folder cannot be read", schema.Error),
        },
    }


def openapi(token_required: bool) -> dict[str, Any]:
    """The OpenAPI 3.1 description of `ROUTES`."""
    models: list[type[BaseModel]] = [*(route.answer for route in ROUTES), schema.Error]
    _, definitions = models_json_schema(
        [(model, "serialization") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    bearer = {"type": "http", "scheme": "bearer", "description": "The setting `http.token`."}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "pvdaemon",
            "version": __version__,
            "description": "Solar power forecasts. Read-only. Times are in UTC, and days are "
            "site-local.",
        },
        # Relative to this document, so that it holds behind a proxy's prefix.
        "servers": [{"url": "../.."}],
        "security": [{"token": []}] if token_required else [{}, {"token": []}],
        "paths": {PREFIX + route.path: {"get": _operation(route)} for route in ROUTES},
        "components": {"schemas": definitions["$defs"], "securitySchemes": {"token": bearer}},
    }
