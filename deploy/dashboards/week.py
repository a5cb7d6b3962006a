"""The dashboard of one site's or group's coming days, for `schedule.days_ahead`."""

from __future__ import annotations

from deploy.dashboards.conventions import (
    ATTRIBUTION,
    BAND,
    BLEND,
    COVERAGE,
    DAILY_ENERGY,
    ERROR,
    FALLBACKS,
    FORECAST_AND_MEASURED,
    HERE,
    POWER,
    SITE,
    SKILL,
    newest,
    of_site,
)
from deploy.dashboards.panels import Json, chart, comparison, dashboard, influxql


def week() -> Json:
    band = {"p10": "P10", "p90": "P90"}
    power = chart(
        "Power",
        "Each hour's newest forecast, with P10 to P90 as a band. It reaches as far as "
        "schedule.days_ahead.",
        influxql(newest("pv_forecast", {"power_kw": "Forecast"} | band, "1h")),
        influxql(f'SELECT "power_kw" AS "Measured" FROM "pv_measured" WHERE {HERE}'),
        overrides=FORECAST_AND_MEASURED | BAND,
        **POWER,
    )
    energy = chart(
        "Energy by day",
        "Each day's newest expected energy and its own range, stamped at the site's midnight.",
        influxql(newest("pv_energy", {"energy_kwh": "Expected"} | band, "1h")),
        **DAILY_ENERGY,
    )
    month = 'model="blend", window="30d"'
    # Without longer leads the daemon exports one fallback, which is that of leads 0 and 1.
    made_by = of_site("forecast_lead_fallback_level") + "".join(
        f' or label_replace({of_site("forecast_fallback_level")}, "lead_days", "{lead}", "", "")'
        f" unless on (site) {of_site('forecast_lead_fallback_level')}"
        for lead in (0, 1)
    )
    leads = comparison(
        "By lead",
        "How the newest forecast was made, and the scores of 30 days. Skill is against "
        "persistence. A lead is scored once its first day has passed.",
        ("lead_days", "Days ahead", {"decimals": 0}),
        {
            "Made by": (made_by, FALLBACKS),
            "Skill": (of_site("forecast_skill_ratio", month), SKILL),
            "RMSE": (of_site("forecast_nrmse_ratio", month), ERROR),
            "Coverage": (of_site("forecast_coverage_ratio", month), COVERAGE),
            "Hours scored": (of_site("forecast_scored_samples", month), {"decimals": 0}),
        },
    )
    history = chart(
        "Skill by lead",
        "Against persistence, over 30 days.",
        influxql(
            f'SELECT "skill" FROM "pv_skill" WHERE {HERE} AND {BLEND} AND "window" = \'30d\' '
            'GROUP BY "lead_days"',
            "day $tag_lead_days",
        ),
        past="90d",
        unit="percentunit",
    )
    return dashboard(
        "pvdaemon-week",
        "pvdaemon: week ahead",
        [SITE],
        [(11, [power]), (8, [energy]), (11, [leads, history]), (2, [ATTRIBUTION])],
        span=("now-1d/d", "now+7d/d"),
    )
