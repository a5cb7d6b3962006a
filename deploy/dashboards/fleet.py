"""The dashboard of all sites, and of the daemon."""

from __future__ import annotations

from deploy.dashboards.conventions import (
    ATTRIBUTION,
    BLEND,
    COVERAGE,
    ERROR,
    FALLBACKS,
    FORECAST_AGE,
    FORECAST_AND_MEASURED,
    ISSUE,
    LEAD,
    MONTH,
    NONE_IS_GOOD,
    OUTPUT,
    RUN,
    SKILL,
    WEATHER,
    alerts,
    site_link,
)
from deploy.dashboards.panels import (
    PROMETHEUS,
    Json,
    chart,
    chosen,
    comparison,
    dashboard,
    influxql,
    over_time,
    stat,
    variable,
    words,
)


def fleet() -> Json:
    plants = 'on (site) pvdaemon_site_info{kind="site"}'
    headline = [
        stat("Sites", "Without groups.", 'count(pvdaemon_site_info{kind="site"})'),
        stat(
            "Nominal power",
            "The sum of all arrays.",
            f"sum(pvdaemon_nominal_power_watts and {plants})",
            unit="watt",
        ),
        stat(
            "Median skill, 30 days",
            "1 − RMSE / RMSE of persistence.",
            f"quantile(0.5, pvdaemon_forecast_skill_ratio{{{MONTH}}} and {plants})",
            **SKILL,
        ),
        stat(
            "Overdue",
            "Sites and groups past their deadline without a forecast.",
            "sum(pvdaemon_forecast_overdue)",
            **NONE_IS_GOOD,
        ),
        stat(
            "On stale weather",
            "Sites whose newest forecast had no fresh weather.",
            f"sum(pvdaemon_forecast_stale_weather and {plants})",
            **NONE_IS_GOOD,
        ),
        stat(
            "Scheduler",
            "Whether /healthz passes.",
            "min(pvdaemon_scheduler_healthy)",
            mappings=words(("stuck", "red"), ("running", "green")),
        ),
    ]
    summed = '"site" =~ /^$plants$/ AND $timeFilter'
    hourly = "GROUP BY time(1h) fill(null)"
    total = chart(
        "Total power",
        "A site without a value for an hour adds nothing to it. Intervals do not add up: for a "
        "total with one, define a group and open it as a site.",
        influxql(
            'SELECT sum("power_kw") AS "Forecast" FROM "pv_forecast" '
            f"WHERE {summed} AND {BLEND} AND {ISSUE} {hourly}"
        ),
        influxql(
            f'SELECT sum("power_kw") AS "Measured" FROM "pv_measured" WHERE {summed} {hourly}'
        ),
        overrides=FORECAST_AND_MEASURED,
        unit="kwatt",
    )
    columns: dict[str, tuple[str, Json]] = {
        "Skill": (f"pvdaemon_forecast_skill_ratio{{{MONTH}}}", SKILL),
        "Mean error": (f"pvdaemon_forecast_nmae_ratio{{{MONTH}}}", ERROR),
        "Bias": (f"pvdaemon_forecast_bias_ratio{{{MONTH}}}", ERROR),
        "Coverage": (f"pvdaemon_forecast_coverage_ratio{{{MONTH}}}", COVERAGE),
        "Output": ("pvdaemon_performance_ratio", OUTPUT),
        "Made by": ("pvdaemon_forecast_fallback_level", FALLBACKS),
        "Weather": ("pvdaemon_forecast_stale_weather", WEATHER),
        "Forecast age": ("time() - pvdaemon_last_forecast_timestamp_seconds", FORECAST_AGE),
        # Every site has this, so one that has never been forecast has a row too.
        "Nominal power": ("pvdaemon_nominal_power_watts", {"unit": "watt"}),
    }
    sites = comparison(
        "Sites, least skill first",
        "Scores are over 30 days, and follow two days after a site's first forecast.",
        ("site", "Site", site_link()),
        columns,
        sort_by="Skill",
    )
    daemon = [
        chart(
            "Outbox",
            "Points that wait for InfluxDB, and those that it refused.",
            over_time("sum(pvdaemon_outbox_points)", "waiting"),
            over_time("sum(pvdaemon_outbox_rejected_points)", "rejected"),
            past="2d",
            min=0,
        ),
        chart(
            "Jobs",
            "A queue that reaches the deadline calls for more workers.",
            over_time("sum(max_over_time(pvdaemon_jobs_waiting[$__rate_interval]))", "waiting"),
            over_time("sum(max_over_time(pvdaemon_jobs_running[$__rate_interval]))", "running"),
            past="2d",
            min=0,
        ),
        chart(
            "Memory",
            "Of the daemon's own process, without its workers.",
            over_time('sum(process_resident_memory_bytes{job="pvdaemon"})', "resident"),
            past="30d",
            unit="bytes",
            min=0,
        ),
        chart(
            "Free disk",
            "On the state folder's file system.",
            over_time("min(pvdaemon_state_free_bytes)", "free"),
            past="30d",
            unit="bytes",
            min=0,
        ),
    ]
    in_total = variable(
        "plants",
        "Sites in the total",
        PROMETHEUS,
        'label_values(pvdaemon_site_info{kind="site"}, site)',
        multi=True,
        includeAll=True,
        current=chosen("$__all", "All"),
    )
    return dashboard(
        "pvdaemon-fleet",
        "pvdaemon: fleet",
        [in_total, RUN, LEAD],
        [
            (4, headline),
            (9, [total]),
            (11, [sites]),
            (6, [alerts("")]),
            (7, daemon),
            (2, [ATTRIBUTION]),
        ],
    )
