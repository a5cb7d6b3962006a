"""Dashboards opened without a Grafana server.

Real servers answer the queries, and Grafana's own @grafana/data runs the transformations and
formats the values. What lies between is imitated here: variables, ranges, and the frames into which
Grafana's Prometheus and InfluxQL data sources put an answer.
"""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.servers import UNPACKED, program

MODULES = UNPACKED.parent / "grafana" / "node_modules"
SCRIPT = Path(__file__).parents[1] / "deploy" / "grafana" / "panels.cjs"
DAY_SECONDS = 86400


def variable_values(dashboard, servers, **picked):
    """What Grafana puts for each variable on opening the dashboard, unless it is `picked`."""
    values = {"__rate_interval": "4m"}
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "datasource":
            continue
        name, choices = variable["name"], _choices(variable, servers)
        assert choices, f"{name} offers nothing"
        value = picked.get(name) or variable.get("current", {}).get("value")
        assert name not in picked or value in choices
        if value == "$__all":
            values[name] = f"({'|'.join(choices)})"
        else:
            values[name] = value if value in choices else choices[0]
    return values


def _choices(variable, servers):
    if variable["type"] == "custom":
        return [option.split(" : ")[1] for option in variable["query"].split(", ")]
    if variable["datasource"]["type"] == "influxdb":
        listed = servers.influxql(variable["query"])
        return sorted(value for series in listed for _, value in series["values"])
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
    return servers.prometheus(f"label/{label}/values", **{"match[]": selector})


def _seconds(relative, now, is_end):
    """The epoch seconds of `now-5d/d` or `now-1h`, for a browser in UTC."""
    count, unit, rounded = re.fullmatch(r"now(?:([-+]\d+)([hd]))?(/d)?", relative).groups()
    at = now + int(count or 0) * (DAY_SECONDS if unit == "d" else 3600)
    return at // DAY_SECONDS * DAY_SECONDS + is_end * (DAY_SECONDS - 1) if rounded else at


def _field(name, kind, values, shown_as=None):
    config = {"displayNameFromDS": shown_as} if shown_as else {}
    return {"name": name, "type": kind, "values": values, "config": config}


def _line(times, values, name):
    milliseconds = [1000 * at for at in times]
    return [_field("Time", "time", milliseconds), _field("Value", "number", values, name)]


def _influxql_frames(target, query, servers):
    """One frame for each column of each series, named by the target's alias."""
    frames = []
    for series in servers.influxql(query):
        times, *columns = map(list, zip(*series["values"], strict=True))
        for column, values in zip(series["columns"][1:], columns, strict=True):
            name = target["alias"].replace("$col", column)
            for tag, value in series.get("tags", {}).items():
                name = name.replace(f"$tag_{tag}", value)
            frames.append(_line(times, values, name))
    return frames


def _prometheus_frames(target, query, span, alone, servers):
    start, end = span
    if target.get("instant"):
        result = servers.prometheus("query", query=query, time=end)["result"]
    else:
        # Steps are counted back from the end, where these seconds-old series are.
        step = (end - start) // 512
        asked = {"start": end - 512 * step, "end": end, "step": step}
        result = servers.prometheus("query_range", query=query, **asked)["result"]
    if target.get("format") == "table":
        return [_table(result, "Value" if alone else f"Value #{target['refId']}", alone)]
    frames = []
    for series in result:
        times, values = zip(*series.get("values") or [series["value"]], strict=True)
        name = target["legendFormat"]
        for label, value in series["metric"].items():
            name = name.replace("{{" + label + "}}", value)
        frames.append(_line(times, list(map(float, values)), name))
    return frames


def _table(result, value_name, alone):
    """An empty result has no labels, and no field at all if it is the panel's only query."""
    if alone and not result:
        return []
    labels = sorted({label for series in result for label in series["metric"]})
    return [
        _field("Time", "time", [1000 * series["value"][0] for series in result]),
        *(_field(n, "string", [s["metric"].get(n, "") for s in result]) for n in labels),
        _field(value_name, "number", [float(series["value"][1]) for series in result]),
    ]


def answers(dashboard, servers, **picked):
    """Each panel that has queries, by its title, as {"panel", "frames"}.

    `servers.prometheus(path, **parameters)` gives the data of an answer of Prometheus' API, and
    `servers.influxql(text)` the series of InfluxDB's, in epoch seconds.
    """
    values, found = variable_values(dashboard, servers, **picked), {}
    now = int(time.time()) + 1  # rounded up, or it would miss a series that began this second
    for panel in (panel for panel in dashboard["panels"] if "targets" in panel):
        first, last = dashboard["time"]["from"], dashboard["time"]["to"]
        if "timeFrom" in panel:
            first, last = f"now-{panel['timeFrom']}", "now"
        span = _seconds(first, now, False), _seconds(last, now, True)
        values["timeFilter"] = f"time >= {span[0]}000ms and time <= {span[1]}000ms"
        frames = []
        for target in panel["targets"]:
            text = target.get("expr") or target["query"]
            query = re.sub(r"\$(\w+)", lambda name: values[name[1]], text)
            if target["datasource"]["type"] == "influxdb":
                own = _influxql_frames(target, query, servers)
            else:
                own = _prometheus_frames(target, query, span, len(panel["targets"]) == 1, servers)
            frames += [{"refId": target["refId"], "fields": fields} for fields in own]
        assert panel["title"] not in found
        found[panel["title"]] = {"panel": panel, "frames": frames}
    return found


def unanswered(panels):
    """The (title, refId) of each query of `answers` that gave nothing, or an empty column."""
    return {
        (title, target["refId"])
        for title, entry in panels.items()
        for target in entry["panel"]["targets"]
        for own in [[f["fields"] for f in entry["frames"] if f["refId"] == target["refId"]]]
        if not own or not all(f and set(f[-1]["values"]) - {None} for f in own)
    }


def shown(panels):
    """What Grafana makes of `answers`: for each key, frames of {name, type, values, texts}."""
    node = program("node")
    if not MODULES.is_dir():
        pytest.skip("@grafana/data is not installed; `make servers` does that where npm is at hand")
    outcome = subprocess.run(
        [node, SCRIPT],
        input=json.dumps(list(panels.values())),
        env={**os.environ, "NODE_PATH": str(MODULES)},
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stderr
    return dict(zip(panels, json.loads(outcome.stdout), strict=True))


def rows(frames):
    """The rows of a table panel, as texts by heading. Grafana draws only the first frame."""
    assert len(frames) <= 1, "the answers were not merged into one table"
    columns = {field["name"]: field["texts"] for frame in frames for field in frame}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def lines(frames):
    """The lines of a chart or the bars of a gauge: {name: {epoch seconds: value}}, without gaps."""
    return {
        value["name"]: {
            at // 1000: number
            for at, number in zip(times["values"], value["values"], strict=True)
            if number is not None
        }
        for times, value in frames
    }
