"""The pieces of Grafana's dashboard format that the dashboards use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

PROMETHEUS = {"type": "prometheus", "uid": "${prometheus}"}
INFLUXDB = {"type": "influxdb", "uid": "${influxdb}"}
GRID_COLUMNS = 24


def now(expr: str, legend: str = "", form: str = "time_series") -> Json:
    """A PromQL query for the present value."""
    return over_time(expr, legend) | {"instant": True, "range": False, "format": form}


def over_time(expr: str, legend: str = "") -> Json:
    return {"datasource": PROMETHEUS, "expr": expr, "legendFormat": legend, "range": True}


def influxql(query: str, alias: str = "$col") -> Json:
    raw = {"rawQuery": True, "resultFormat": "time_series"}
    return {"datasource": INFLUXDB, "query": query, "alias": alias, **raw}


def steps(first: str, *later: tuple[float, str]) -> Json:
    """A colour, then each value from which another applies."""
    pairs = [(None, first), *later]
    return {"mode": "absolute", "steps": [{"color": c, "value": v} for v, c in pairs]}


def words(*meanings: tuple[str, str]) -> list[Json]:
    """The text and colour of the values 0, 1, 2 and so on."""
    options = {str(n): {"text": t, "color": c, "index": n} for n, (t, c) in enumerate(meanings)}
    return [{"type": "value", "options": options}]


def fixed(colour: str) -> Json:
    return {"mode": "fixed", "fixedColor": colour}


def panel(
    kind: str,
    title: str,
    description: str,
    targets: Sequence[Json],
    *,
    options: Json,
    overrides: Mapping[str, Json] | None = None,
    past: str | None = None,
    **defaults: Any,
) -> Json:
    """`past` replaces the dashboard's range with so long a time up to now."""
    result = {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": targets[0]["datasource"],
        "targets": [t | {"refId": r} for t, r in zip(targets, ascii_uppercase, strict=False)],
        "options": options,
        "fieldConfig": {
            "defaults": defaults,
            "overrides": [
                {
                    "matcher": {"id": "byName", "options": name},
                    "properties": [{"id": key, "value": value} for key, value in changes.items()],
                }
                for name, changes in (overrides or {}).items()
            ],
        },
    }
    # An instant query is evaluated at the end of the range, where Prometheus has nothing if that
    # is in the future.
    if any(target.get("instant") for target in targets):
        return result | {"timeFrom": "1h", "hideTimeOverride": True}
    return result | ({"timeFrom": past} if past else {})


LAST = {"calcs": ["lastNotNull"], "fields": "", "values": False}


def stat(title: str, description: str, expr: str, **defaults: Any) -> Json:
    options = {"reduceOptions": LAST, "colorMode": "value", "graphMode": "none"}
    plain: Json = {"thresholds": steps("text"), "noValue": "unknown"}
    return panel("stat", title, description, [now(expr)], options=options, **plain | defaults)


def bars(title: str, description: str, target: Json, **defaults: Any) -> Json:
    options = {"reduceOptions": LAST, "orientation": "horizontal", "displayMode": "basic"}
    return panel("bargauge", title, description, [target], options=options, **defaults)


def chart(title: str, description: str, *targets: Json, **settings: Any) -> Json:
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    # An hour's mean is stamped at its start, and holds until the next.
    custom = {"lineInterpolation": "stepAfter", "showPoints": "never"} | settings.pop("custom", {})
    return panel(
        "timeseries", title, description, targets, options=options, custom=custom, **settings
    )


def table(
    title: str,
    description: str,
    queries: Sequence[str],
    names: Mapping[str, str],
    sort_by: str,
    numeric: str | None = None,
    **settings: Any,
) -> Json:
    """A table with one row for each set of labels.

    `names` picks the columns, in order, and heads them. The label `numeric` sorts as a number.
    """
    targets = [now(query, form="table") for query in queries]
    options = {"showHeader": True, "sortBy": [{"displayName": sort_by, "desc": False}]}
    order = {name: index for index, name in enumerate(names)}
    conversions = [{"targetField": numeric, "destinationType": "number"}]
    # The merge needs a field that every answer has. An empty answer has no labels, so that field
    # is Time, and it must not be filtered out first.
    transformations = [
        {"id": "merge", "options": {}},
        {"id": "filterFieldsByName", "options": {"include": {"names": list(names)}}},
        *([{"id": "convertFieldType", "options": {"conversions": conversions}}] if numeric else []),
        {"id": "organize", "options": {"indexByName": order, "renameByName": dict(names)}},
    ]
    shown = panel("table", title, description, targets, options=options, **settings)
    return shown | {"transformations": transformations}


def comparison(
    title: str,
    description: str,
    key: tuple[str, str, Json],
    columns: Mapping[str, tuple[str, Json]],
    sort_by: str | None = None,
) -> Json:
    """A table with one row for each value of a label.

    `key` is that label, its heading and its look; `columns` gives each heading a query and a look.
    """
    label, heading, look = key
    coloured = {"custom.cellOptions": {"type": "color-text"}}
    values = {f"Value #{ref}": name for ref, name in zip(ascii_uppercase, columns, strict=False)}
    return table(
        title,
        description,
        [f"max by ({label}) ({expr})" for expr, _ in columns.values()],
        {label: heading} | values,
        sort_by or heading,
        numeric=label if label.startswith("lead_") else None,
        overrides={heading: look} | {name: own | coloured for name, (_, own) in columns.items()},
        thresholds=steps("text"),
    )


def text(markdown: str) -> Json:
    return {
        "type": "text",
        "transparent": True,
        "options": {"mode": "markdown", "content": markdown},
    }


def variable(name: str, label: str, source: Json, query: str, **settings: Any) -> Json:
    asked = {"datasource": source, "query": query, "refresh": 1, "sort": 1}
    return {"type": "query", "name": name, "label": label, **asked, **settings}


def chosen(value: str, shown: str | None = None) -> Json:
    return {"selected": True, "text": shown or value, "value": value}


Row = tuple[int, Sequence[Json]]
"""A height, and the panels that share the width."""


def dashboard(
    uid: str,
    title: str,
    variables: Sequence[Json],
    rows: Sequence[Row],
    span: tuple[str, str] = ("now-5d/d", "now+1d/d"),
    refresh: str = "5m",
) -> Json:
    panels: list[Json] = []
    top = 0
    for height, row in rows:
        width = GRID_COLUMNS // len(row)
        for column, entry in enumerate(row):
            place = {"x": column * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **entry})
        top += height
    sources = [
        {"type": "datasource", "name": name.lower(), "label": name, "query": name.lower()}
        for name in ("Prometheus", "InfluxDB")
    ]
    return {
        "uid": uid,
        "title": title,
        "tags": ["pvdaemon"],
        "schemaVersion": 39,
        "editable": True,
        "graphTooltip": 1,
        "timezone": "browser",
        "refresh": refresh,
        "time": {"from": span[0], "to": span[1]},
        # Each dashboard needs its own range, so a link carries only the variables.
        "links": [
            {"type": "dashboards", "tags": ["pvdaemon"], "includeVars": True, "keepTime": False}
        ],
        "templating": {"list": [*variables, *sources]},
        "panels": panels,
    }
