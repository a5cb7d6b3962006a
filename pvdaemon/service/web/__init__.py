"""The status page and the JSON routes. They only read the store, and import no pandas or pvlib."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import flask
from flask import Response, request
from werkzeug.exceptions import HTTPException, NotFound, ServiceUnavailable

from pvdaemon.errors import PvdaemonError
from pvdaemon.publishing.pages import ASSETS
from pvdaemon.service.marks import Marks
from pvdaemon.service.web import api, pages, solcast
from pvdaemon.service.web.context import Context
from pvdaemon.service.web.status import Subject, View
from pvdaemon.store import Store

__all__ = ["Context", "blueprint"]

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def _json(text: str, status: int = 200) -> Response:
    return Response(text + "\n", status, mimetype="application/json")


def _root() -> str:
    """The way from this page to `/`. Links are relative, so a proxy may add any prefix."""
    return "../" * (request.path.count("/") - 1) or "./"


@contextmanager
def _viewing(context: Context, marks: Marks) -> Iterator[View]:
    settings = context.settings()
    try:
        with Store(settings.state_dir) as store:
            # One snapshot: an answer agrees with itself, and locks once rather than per query.
            store.database.execute("BEGIN")
            yield View(settings, store, context.clock(), context.notice, marks)
    except PvdaemonError as error:
        raise ServiceUnavailable(str(error)) from error


def blueprint(context: Context) -> flask.Blueprint:
    """The routes of the page, the API and Solcast's clients. The server checks the token."""
    web = flask.Blueprint("web", __name__)
    viewing = partial(_viewing, context, Marks())

    def answer(route: api.Route, **in_path: str) -> Response:
        route.check(request.args)
        with viewing() as view:
            return _json(route.read(view, {**request.args, **in_path}).model_dump_json())

    for route in api.ROUTES:
        rule = api.PREFIX + route.path.replace("{", "<").replace("}", ">")
        web.add_url_rule(rule, route.name, partial(answer, route))

    @web.get(f"{api.PREFIX}/openapi.json")
    def description() -> Response:
        return _json(json.dumps(api.openapi(bool(context.settings().http.token)), indent=1))

    def as_solcast(body: dict[str, Any]) -> Response:
        return _json(json.dumps(body | {"notice": context.notice} if context.notice else body))

    @web.get(f"{solcast.PREFIX}/rooftop_sites", strict_slashes=False)
    @web.get(f"{solcast.PREFIX}/<only>/rooftop_sites", strict_slashes=False)
    def rooftop_sites(only: str | None = None) -> Response:
        with viewing() as view:
            return as_solcast(solcast.rooftop_sites(view, only))

    periods = f"rooftop_sites/<name>/<any({', '.join(solcast.SERIES)}):kind>"

    @web.get(f"{solcast.PREFIX}/{periods}")
    @web.get(f"{solcast.PREFIX}/<only>/{periods}")
    def rooftop_periods(name: str, kind: str, only: str | None = None) -> Response:
        if only not in (None, name):
            raise NotFound(f'This address offers "{only}" alone.')
        with viewing() as view:
            return as_solcast(solcast.SERIES[kind](view, view.subject(name), request.args))

    def site_page(view: View, subject: Subject) -> str:
        return pages.site(view, subject, _root(), 15 if request.args.get("step") == "15" else 60)

    @web.get("/")
    def home() -> str:
        with viewing() as view:
            subjects = view.subjects()
            if len(subjects) == 1:
                return site_page(view, subjects[0])
            search, page = request.args.get("q", ""), request.args.get("page", 1, int)
            return pages.fleet(view, search.strip(), page, _root())

    @web.get("/sites/<name>")
    def site(name: str) -> str:
        with viewing() as view:
            return site_page(view, view.subject(name))

    @web.get("/assets/<name>")
    def asset(name: str) -> Response:
        return flask.send_from_directory(ASSETS, name)

    def explain(error: HTTPException) -> Response:
        status = error.code or 500
        text = str(error.description)
        if text == NotFound.description:
            text = f"There is nothing at {request.path}. See {api.PREFIX}/openapi.json for routes."
        if request.path.startswith(("/api/", f"{solcast.PREFIX}/")):
            return _json(json.dumps({"error": text}), status)
        return Response(pages.error(error.name, text, context.notice, _root()), status)

    for status in (400, 404, 503):
        web.app_errorhandler(status)(explain)

    @web.after_app_request
    def protect(response: Response) -> Response:
        response.headers.update(HEADERS)
        # A cache must never hand out yesterday's answer as today's.
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    return web
