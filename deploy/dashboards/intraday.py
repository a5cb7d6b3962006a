"""The dashboard of one site's or group's intraday updates and quarter hours."""

from __future__ import annotations

from deploy.dashboards.conventions import (
    ATTRIBUTION,
    BAND,
    COVERAGE,
    ERROR,
    FORECAST_AND_MEASURED,
    HERE,
    POWER,
    SHARE,
    SITE,
    newest,
    of_site,
    site_link,
)
from deploy.dashboards.panels import (
    Json,
    chart,
    comparison,
    dashboard,
    fixed,
    influxql,
    stat,
    steps,
    words,
)

GAIN = SHARE | {"thresholds": steps("red", (0, "green"))}
AGE = {"unit": "s", "decimals": 0}
STATE = {"mappings": words(("on time", "green"), ("stopped", "red"))}
DASHED = {"color": fixed("text"), "custom.lineStyle": {"fill": "dash", "dash": [6, 6]}}
FORECAST = FORECAST_AND_MEASURED["Forecast"]
METER = {
    "Measured": FORECAST_AND_MEASURED["Measured"],
    "Measured, hourly": {"color": fixed("light-blue")},
}


def _skill(reference: str) -> str:
    return f'window="7d", reference="{reference}"'


def _charts() -> tuple[Json, Json, Json]:
    quarters = influxql(f'SELECT "power_kw" AS "Measured" FROM "pv_measured_15m" WHERE {HERE}')
    hours = influxql(f'SELECT "power_kw" AS "Measured, hourly" FROM "pv_measured" WHERE {HERE}')
    updates = chart(
        "Intraday updates",
        "Each step's newest update with P10 to P90, and the scheduled forecast that it corrected. "
        "Needs schedule.intraday_minutes.",
        influxql(
            'SELECT "power_kw" AS "Update", "p10" AS "P10", "p90" AS "P90", "blend_kw" AS '
            f'"Scheduled" FROM "pv_intraday" WHERE {HERE}'
        ),
        quarters,
        hours,
        overrides=METER | {"Update": FORECAST, "Scheduled": DASHED} | BAND,
        **POWER,
    )
    earlier = chart(
        "As it was seen earlier",
        "What the updates said one, two and four hours before each step ended.",
        influxql(
            f'SELECT "power_kw" FROM "pv_intraday_lead" WHERE {HERE} GROUP BY "lead_minutes"',
            "$tag_lead_minutes min ahead",
        ),
        quarters,
        hours,
        overrides=METER,
        **POWER,
    )
    names = {"power_kw": "Forecast", "p10": "P10", "p90": "P90"}
    scheduled = chart(
        "Quarter hours",
        "The newest scheduled forecast in quarter hours. Needs influxdb.quarter_hours.",
        influxql(newest("pv_forecast_15m", names, "15m")),
        quarters,
        hours,
        overrides=METER | {"Forecast": FORECAST} | BAND,
        **POWER,
    )
    return updates, earlier, scheduled


def intraday() -> Json:
    def at_an_hour(reference: str, sites: str = "") -> str:
        return f'pvdaemon_intraday_skill_ratio{{{sites}lead_minutes="60", {_skill(reference)}}}'

    def hour_ahead(reference: str) -> str:
        return "max(" + at_an_hour(reference, 'site="$site", ') + ")"

    headline = [
        stat(
            "Updates",
            "Stopped once the sun has been up for three intervals without one. Off without "
            "schedule.intraday_minutes, or without measurements.",
            f"max({of_site('intraday_overdue')})",
            noValue="off",
            **STATE,
        ),
        stat(
            "Update age",
            "Since the newest update was issued. None is made at night.",
            f"time() - max({of_site('intraday_last_update_timestamp_seconds')})",
            **AGE,
        ),
        stat(
            "Skill at 1 h, 7 days",
            "1 − RMSE / RMSE of smart persistence.",
            hour_ahead("smart_persistence"),
            **GAIN,
        ),
        stat(
            "Gain at 1 h, 7 days",
            "1 − RMSE / RMSE of the scheduled forecast.",
            hour_ahead("blend"),
            **GAIN,
        ),
    ]
    meaning = "Of 7 days. Skill is against smart persistence, gain against the scheduled forecast."
    week = 'window="7d"'
    leads = comparison(
        "By lead",
        meaning,
        ("lead_minutes", "Minutes ahead", {"decimals": 0}),
        {
            "Skill": (of_site("intraday_skill_ratio", _skill("smart_persistence")), GAIN),
            "Gain": (of_site("intraday_skill_ratio", _skill("blend")), GAIN),
            "RMSE": (of_site("intraday_nrmse_ratio", week), ERROR),
            "Coverage": (of_site("intraday_coverage_ratio", week), COVERAGE),
            "Steps scored": (of_site("intraday_scored_samples", week), {"decimals": 0}),
        },
    )
    history = chart(
        "Skill by lead",
        "Against smart persistence, over 7 days.",
        influxql(
            f'SELECT "skill" FROM "pv_intraday_skill" WHERE {HERE} AND "window" = \'7d\' '
            'GROUP BY "lead_minutes"',
            "$tag_lead_minutes min",
        ),
        past="90d",
        unit="percentunit",
    )
    everyone = comparison(
        "All sites and groups, at 1 h",
        meaning,
        ("site", "Site", site_link("pvdaemon-intraday")),
        {
            "Updates": ("pvdaemon_intraday_overdue", STATE),
            "Update age": ("time() - pvdaemon_intraday_last_update_timestamp_seconds", AGE),
            "Skill": (at_an_hour("smart_persistence"), GAIN),
            "Gain": (at_an_hour("blend"), GAIN),
        },
        sort_by="Skill",
    )
    updates, earlier, scheduled = _charts()
    return dashboard(
        "pvdaemon-intraday",
        "pvdaemon: intraday",
        [SITE],
        [
            (4, headline),
            (11, [updates]),
            (9, [scheduled, earlier]),
            (8, [leads, history]),
            (9, [everyone]),
            (2, [ATTRIBUTION]),
        ],
        span=("now-1d/d", "now+1d/d"),
        refresh="1m",
    )
