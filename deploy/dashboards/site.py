"""The dashboard of one site or group."""

from __future__ import annotations

from deploy.dashboards.conventions import (
    ATTRIBUTION,
    BAND,
    BLEND,
    COVERAGE,
    DAILY_ENERGY,
    ERROR,
    FALLBACKS,
    FORECAST_AGE,
    FORECAST_AND_MEASURED,
    HERE,
    ISSUE,
    LEAD,
    METER_AGE,
    MONTH,
    OUTPUT,
    POWER,
    RUN,
    SITE,
    SKILL,
    WEATHER,
    alerts,
    of_site,
)
from deploy.dashboards.panels import (
    Json,
    bars,
    chart,
    dashboard,
    influxql,
    now,
    stat,
    steps,
)


def site() -> Json:
    def value(metric: str, labels: str = "") -> str:
        return f"max({of_site(metric, labels)})"

    def score(field: str, title: str, description: str, **settings: object) -> Json:
        query = (
            f'SELECT "{field}" FROM "pv_skill" WHERE {HERE} AND {BLEND} AND "lead_days" =~ '
            '/^$lead_days$/ AND "window" != \'1d\' GROUP BY "window"'
        )
        target = influxql(query, "$tag_window")
        return chart(title, description, target, past="90d", unit="percentunit", **settings)

    headline = [
        stat(
            "Skill, 30 days",
            "1 − RMSE / RMSE of persistence.",
            value("forecast_skill_ratio", MONTH),
            **SKILL,
        ),
        stat(
            "Mean error, 30 days",
            "Mean absolute error of P50 over nominal power.",
            value("forecast_nmae_ratio", MONTH),
            **ERROR,
        ),
        stat(
            "Coverage, 30 days",
            "Daylight hours within P10 to P90. The aim is 80%.",
            value("forecast_coverage_ratio", MONTH),
            **COVERAGE,
        ),
        stat(
            "Output",
            "The last three days against what their weather explains.",
            value("performance_ratio"),
            **OUTPUT,
        ),
        stat(
            "Forecast age",
            "Since the newest forecast was issued.",
            f"time() - {value('last_forecast_timestamp_seconds')}",
            **FORECAST_AGE,
        ),
        stat(
            "Meter age",
            "Since the last measured hour. Only whole days are read.",
            f"time() - {value('measured_until_timestamp_seconds')}",
            **METER_AGE,
        ),
        stat("Made by", "The fallback level.", value("forecast_fallback_level"), **FALLBACKS),
        stat("Weather", "Of the newest forecast.", value("forecast_stale_weather"), **WEATHER),
    ]
    power = chart(
        "Power",
        "The forecast as it was published, with P10 to P90 as a band.",
        influxql(
            'SELECT "power_kw" AS "Forecast", "p10" AS "P10", "p90" AS "P90" FROM "pv_forecast" '
            f"WHERE {HERE} AND {BLEND} AND {ISSUE}"
        ),
        influxql(f'SELECT "power_kw" AS "Measured" FROM "pv_measured" WHERE {HERE}'),
        overrides=FORECAST_AND_MEASURED | BAND,
        **POWER,
    )
    energy = chart(
        "Energy by day",
        "Expected energy and its own range, stamped at the site's midnight.",
        influxql(
            'SELECT "energy_kwh" AS "Expected", "p10" AS "P10", "p90" AS "P90" FROM "pv_energy" '
            f"WHERE {HERE} AND {ISSUE}"
        ),
        **DAILY_ENERGY,
    )
    members = chart(
        "Members",
        "Each model's own forecast.",
        influxql(
            f'SELECT "power_kw" FROM "pv_forecast" WHERE {HERE} AND {ISSUE} GROUP BY "model"',
            "$tag_model",
        ),
        **POWER,
    )
    weights = chart(
        "Weights",
        "Each member's share of the blend.",
        influxql(
            f'SELECT "weight" FROM "pv_weight" WHERE {HERE} AND {ISSUE} GROUP BY "model"',
            "$tag_model",
        ),
        past="90d",
        unit="percentunit",
        custom={"fillOpacity": 60, "stacking": {"mode": "normal", "group": "A"}},
    )
    by_model = bars(
        "Skill by model, 30 days",
        "Persistence is 0 by definition.",
        now(
            "sort_desc(pvdaemon_forecast_skill_ratio"
            '{site="$site", lead_days="$lead_days", window="30d"})',
            "{{model}}",
        ),
        max=1,
        **SKILL,
    )
    flagged = bars(
        "Flagged hours, 7 days",
        "They stay out of training and of the scores.",
        now('pvdaemon_measurements_flagged_samples{site="$site"}', "{{flag}}"),
        min=0,
        max=168,
        thresholds=steps("green", (1, "orange")),
    )
    sources = bars(
        "Sources: since the last read",
        "How long ago each source last answered.",
        now('time() - pvdaemon_source_last_success_timestamp_seconds{site="$site"}', "{{source}}"),
        min=0,
        max=72 * 3600,
        **FORECAST_AGE,
    )
    history = [
        score("skill", "Skill", "Against persistence, over 7 and 30 days."),
        score("bias", "Bias", "Over nominal power. Positive when the forecast was too high."),
        score("coverage", "Coverage", "Daylight hours within P10 to P90.", min=0, max=1),
    ]
    return dashboard(
        "pvdaemon-site",
        "pvdaemon: site",
        [SITE, RUN, LEAD],
        [
            (4, headline),
            (11, [power]),
            (8, [energy, members]),
            (8, history),
            (8, [by_model, weights]),
            (7, [alerts(', site="$site"'), flagged, sources]),
            (2, [ATTRIBUTION]),
        ],
    )
