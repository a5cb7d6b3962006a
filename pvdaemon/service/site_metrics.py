"""The series of one site or group, as lines of Prometheus' text format."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from pvdaemon.config.methods import BLEND
from pvdaemon.service.timeliness import UpdateStanding
from pvdaemon.store import Store
from pvdaemon.store.overview import Overview
from pvdaemon.store.progress import Issued
from pvdaemon.timeline import LEADS
from pvdaemon.update import SMART_PERSISTENCE

SCORES = {
    "skill": ("forecast_skill_ratio", "1 - RMSE / RMSE of persistence."),
    "nrmse": ("forecast_nrmse_ratio", "RMSE over nominal power."),
    "nmae": ("forecast_nmae_ratio", "Mean absolute error of P50 over nominal power."),
    "bias": ("forecast_bias_ratio", "Mean of forecast minus measured, over nominal power."),
    "coverage": ("forecast_coverage_ratio", "Share of daylight hours within P10 to P90."),
    "pinball": ("forecast_pinball_ratio", "Mean pinball loss over nominal power."),
    "hours": ("forecast_scored_samples", "Hours scored."),
    "flagged_hours": ("forecast_flagged_samples", "Hours left out for a quality flag."),
}
LATER_SCORES = ("skill", "nrmse", "coverage", "hours")
"""The 30-day scores of a lead past tomorrow. Its shorter windows have skill alone."""
INTRADAY_SCORES = {
    "nrmse": ("intraday_nrmse_ratio", "RMSE of intraday updates over nominal power."),
    "coverage": ("intraday_coverage_ratio", "Share of daylight steps within P10 to P90."),
    "steps": ("intraday_scored_samples", "Steps of intraday updates scored."),
}
HEALTH = {
    "measured_until": ("measured_until_timestamp_seconds", "End of the last measured hour."),
    "missing_hours": ("measurements_missing_samples", "Unmeasured hours of the last 7 days."),
    "flagged_hours": ("measurements_flagged_samples", "Flagged hours of the last 7 days."),
    "performance_ratio": ("performance_ratio", "Recent output over what the weather explains."),
}
HELP = {
    **dict(SCORES.values()),
    **dict(INTRADAY_SCORES.values()),
    **dict(HEALTH.values()),
    "site_info": "Always 1. The labels say which sources are configured.",
    "nominal_power_watts": "The sum of the arrays.",
    "last_forecast_timestamp_seconds": "Issue time of the newest forecast.",
    "forecast_deadline_timestamp_seconds": "The deadline of today's run of record.",
    "forecast_overdue": "1 if the deadline has passed without today's run of record.",
    "forecast_late": "1 if today's run of record came after its deadline.",
    "forecast_fallback_level": "0 learned models, 1 physical, 2 past measurements, 3 clear sky.",
    "forecast_lead_fallback_level": "The same for each lead, where 4 is climatology.",
    "forecast_settings_corrected": "1 while the newest forecast rests on settings since corrected.",
    "intraday_skill_ratio": "1 - RMSE of intraday updates / RMSE of the reference.",
    "intraday_interval_seconds": "The time between intraday updates.",
    "intraday_last_update_timestamp_seconds": "Issue time of the newest intraday update.",
    "intraday_overdue": "1 if the sun has been up for three intervals without an update.",
    "site_problem": "1 while the site's data has the problem of that code.",
    "forecast_stale_weather": "1 if the newest forecast had no fresh weather.",
    "member_weight_ratio": "The member's share of the newest blend.",
    "job_failures": "Failed attempts in a row.",
    "source_up": "1 if the last attempt to read the source succeeded.",
    "source_last_success_timestamp_seconds": "When the source was last read.",
    "last_training_timestamp_seconds": "Time of the last training that finished.",
    "training_rejections": "Trainings in a row that were worse than the serving models.",
}

Sample = tuple[str, Mapping[str, object], float | None]


@dataclass(frozen=True)
class Standing:
    """All that a site's lines depend on. It is cheap to read, and equal while they hold."""

    info: Mapping[str, str]
    nominal_kw: float
    deadline: float
    overdue: bool
    of_record: Issued | None
    newest: Issued | None
    training: tuple[int, int] | None
    failures: Mapping[str, int]
    sources: frozenset[str]
    report_stamp: int | None
    settings_corrected: bool = False
    days_ahead: int = 1
    is_updated_intraday: bool = False


def lines_of(site: str, standing: Standing, store: Store) -> dict[str, bytes]:
    """A site's lines, by metric, but for those that move with every intraday update."""
    samples = (
        *_of_runs(site, standing, store),
        *_of_scores(site, standing, store),
        *_of_data(site, standing, store),
    )
    return _formatted(site, samples)


def update_lines_of(site: str, updates: UpdateStanding) -> dict[str, bytes]:
    """The lines that say whether a site's intraday updates keep coming, by metric."""
    last = updates.last_at.timestamp() if updates.last_at else None
    samples: list[Sample] = [
        ("intraday_interval_seconds", {}, 60 * updates.minutes),
        ("intraday_last_update_timestamp_seconds", {}, last),
        ("intraday_overdue", {}, updates.overdue),
    ]
    return _formatted(site, samples)


def _formatted(site: str, samples: Iterable[Sample]) -> dict[str, bytes]:
    """Lines by metric. Every label is an identifier, so none needs escaping."""
    lines = defaultdict(list)
    for name, labels, value in samples:
        if value is not None and math.isfinite(value):
            pairs = ",".join(f'{k}="{v}"' for k, v in sorted({**labels, "site": site}.items()))
            lines[name].append(f"pvdaemon_{name}{{{pairs}}} {float(value)!r}\n")
    return {name: "".join(parts).encode() for name, parts in lines.items()}


def _of_runs(site: str, standing: Standing, store: Store) -> Iterator[Sample]:
    yield "site_info", standing.info, 1
    yield "nominal_power_watts", {}, standing.nominal_kw * 1000
    yield "forecast_deadline_timestamp_seconds", {}, standing.deadline
    yield "forecast_overdue", {}, standing.overdue
    if standing.of_record:
        yield "forecast_late", {}, standing.of_record.late
    if newest := standing.newest:
        yield "last_forecast_timestamp_seconds", {}, newest.issued_at
        yield "forecast_fallback_level", {}, newest.fallback
        yield "forecast_stale_weather", {}, newest.stale_weather
        yield "forecast_settings_corrected", {}, standing.settings_corrected or None
        for lead, weights in store.progress.weights(newest.id).items():
            for model, weight in weights.items() if int(lead) in LEADS else ():
                yield "member_weight_ratio", {"model": model, "lead_days": lead}, weight
        if standing.days_ahead > 1:
            yield from _of_leads(site, newest, store)
    if standing.training:
        yield "last_training_timestamp_seconds", {}, standing.training[0]
        yield "training_rejections", {}, standing.training[1]
    for task, count in standing.failures.items():
        yield "job_failures", {"task": task}, count


def _of_leads(site: str, newest: Issued, store: Store) -> Iterator[Sample]:
    day = date.fromisoformat(newest.day)
    for heading in Overview(store.database).headings(site, day, day):
        for lead in heading.energy if heading.run.name == newest.name else ():
            yield "forecast_lead_fallback_level", {"lead_days": lead}, heading.fallback_at(lead)


def _of_scores(site: str, standing: Standing, store: Store) -> Iterator[Sample]:
    for score in store.reports.get(site, "scores") or ():
        labels = {key: score[key] for key in ("model", "lead_days", "window")}
        keys: Iterable[str] = ("skill",)
        if score["lead_days"] > standing.days_ahead:
            continue
        if score["model"] == BLEND and score["lead_days"] in LEADS:
            keys = SCORES
        elif score["model"] == BLEND and score["window"] == "30d":
            keys = LATER_SCORES
        yield from ((SCORES[key][0], labels, score[key]) for key in keys)
    if not standing.is_updated_intraday:
        return
    for score in store.reports.get(site, "intraday_scores") or ():
        labels = {key: score[key] for key in ("lead_minutes", "window")}
        yield "intraday_skill_ratio", labels | {"reference": SMART_PERSISTENCE}, score["skill"]
        yield "intraday_skill_ratio", labels | {"reference": BLEND}, score["skill_over_blend"]
        for key, (name, _) in INTRADAY_SCORES.items() if score["window"] == "7d" else ():
            yield name, labels, score[key]


def _of_data(site: str, standing: Standing, store: Store) -> Iterator[Sample]:
    for code in store.reports.get(site, "problems") or ():
        yield "site_problem", {"code": code}, 1
    for source, entry in (store.reports.get(site, "sources") or {}).items():
        if source in standing.sources:
            yield "source_up", {"source": source}, entry["error"] is None
            yield "source_last_success_timestamp_seconds", {"source": source}, entry["succeeded_at"]
    health: dict[str, Any] = store.reports.get(site, "health") or {}
    measured = standing.info["measurements"] == "true" or standing.info["kind"] == "group"
    for key, value in health.items() if measured else ():
        name = HEALTH[key][0] if key in HEALTH else key
        if key == "flagged_hours":
            yield from ((name, {"flag": flag}, hours) for flag, hours in value.items())
        elif isinstance(value, int | float):
            yield name, {}, value
