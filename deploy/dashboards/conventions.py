"""What the dashboards share: variables, filters, and how each quantity looks."""

from __future__ import annotations

from collections.abc import Mapping

from deploy.dashboards.panels import (
    INFLUXDB,
    PROMETHEUS,
    Json,
    chosen,
    fixed,
    steps,
    table,
    text,
    variable,
    words,
)

ATTRIBUTION = text(
    "Where configured: [weather data by Open-Meteo.com](https://open-meteo.com/) (CC BY 4.0), by "
    "Deutscher Wetterdienst through [Bright Sky](https://brightsky.dev/), and by "
    "[MET Norway](https://www.met.no/en). The forecasts shown are derived from it."
)
SITE = variable("site", "Site", PROMETHEUS, "label_values(pvdaemon_site_info, site)")
RUN = variable(
    "run",
    "Run",
    INFLUXDB,
    'SHOW TAG VALUES FROM "pv_energy" WITH KEY = "run"',
    current=chosen("morning"),
)
LEAD = {
    "type": "custom",
    "name": "lead_days",
    "label": "Lead",
    "query": "day ahead : 1, same day : 0",
    "current": chosen("1", "day ahead"),
}
HERE = '"site" =~ /^$site$/ AND $timeFilter'
ISSUE = '"run" =~ /^$run$/ AND "lead_days" =~ /^$lead_days$/'
BLEND = "\"model\" = 'blend'"
MONTH = 'model="blend", lead_days="$lead_days", window="30d"'

SHARE = {"unit": "percentunit", "decimals": 0}
SKILL = SHARE | {"thresholds": steps("red", (0, "orange"), (0.15, "green"))}
OUTPUT = SHARE | {"thresholds": steps("red", (0.6, "orange"), (0.75, "green"))}
COVERAGE = SHARE | {"thresholds": steps("orange", (0.67, "green"), (0.93, "orange"))}
ERROR = {"unit": "percentunit", "decimals": 1}
FORECAST_AGE = {"unit": "s", "decimals": 0, "thresholds": steps("green", (26 * 3600, "red"))}
METER_AGE = {"unit": "s", "decimals": 0, "thresholds": steps("green", (72 * 3600, "red"))}
FALLBACKS = {
    "mappings": words(
        ("learned", "green"),
        ("physical", "orange"),
        ("history", "orange"),
        ("clear sky", "red"),
        ("climatology", "orange"),
    )
}
WEATHER = {"mappings": words(("fresh", "green"), ("stale", "red"))}
NONE_IS_GOOD = {"thresholds": steps("green", (1, "red"))}
# A line is broken where an hour is missing.
POWER = {"unit": "kwatt", "custom": {"insertNulls": 3_600_000}}
FORECAST_AND_MEASURED = {
    "Forecast": {"color": fixed("orange"), "custom.lineWidth": 2},
    "Measured": {"color": fixed("blue"), "custom.lineWidth": 2},
}
_EDGE = {"color": fixed("orange"), "custom.lineWidth": 0}
BAND = {"P10": _EDGE, "P90": _EDGE | {"custom.fillBelowTo": "P10", "custom.fillOpacity": 20}}
_DOTS = {"custom.drawStyle": "points", "custom.pointSize": 7, "color": fixed("text")}
DAILY_ENERGY: Json = {
    "unit": "kwatth",
    "min": 0,
    "color": fixed("orange"),
    "custom": {"drawStyle": "bars", "barAlignment": 1, "fillOpacity": 50},
    "overrides": {"P10": _DOTS, "P90": _DOTS},
}


def site_link(uid: str = "pvdaemon-site") -> Json:
    """The look of a cell that holds a site's id, and opens that site in a dashboard."""
    url = f"/d/{uid}?var-site=${{__value.raw:percentencode}}"
    return {"links": [{"title": "Open", "url": url}]}


def of_site(metric: str, labels: str = "") -> str:
    """A PromQL selector of one of pvdaemon's metrics, for the chosen site."""
    return f'pvdaemon_{metric}{{site="$site"{labels and ", " + labels}}}'


def newest(measurement: str, names: Mapping[str, str], step: str) -> str:
    """InfluxQL for the blend's fields under new names, each `step` from its newest issue."""
    fields = ", ".join(f'"{field}"' for field in names)
    renamed = ", ".join(f'"{field}" AS "{name}"' for field, name in names.items())
    return (
        f'SELECT {renamed} FROM (SELECT max("issued_at"), {fields} FROM "{measurement}" '
        f"WHERE {HERE} AND {BLEND} GROUP BY time({step}) fill(none))"
    )


def alerts(selector: str) -> Json:
    return table(
        "Firing alerts",
        "docs/runbook.md has an entry for each.",
        [f'ALERTS{{alertstate="firing", alertname=~"Pvdaemon.*"{selector}}}'],
        {"alertname": "Alert", "severity": "Severity", "site": "Site"},
        sort_by="Severity",
        overrides={"Site": site_link()},
        noValue="none",
    )
