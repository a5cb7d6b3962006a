"""A site's part of `scores.json`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pvdaemon.backtest.hybrid_errors import hybrid_errors
from pvdaemon.backtest.measures import Comparison, Grouping, as_given, daylight
from pvdaemon.backtest.plan import Replay
from pvdaemon.backtest.step_scores import intraday_scores, step_scores
from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio
from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Floats, Hourly, Ints
from pvdaemon.scoring.day_classes import CLOUDINESS, VARIABILITY, day_classes
from pvdaemon.scoring.live import with_persistence
from pvdaemon.timeline import LEADS, day_numbers

SEASONS = ("winter", "spring", "summer", "autumn")
NEAR_FALLBACKS = tuple(f for f in Fallback if f is not Fallback.CLIMATOLOGY)
"""Those that today and tomorrow can have."""


def season_of(day: date, latitude: float) -> str:
    """Meteorological seasons: winter is December to February, or June to August in the south.

    >>> season_of(date(2024, 12, 1), 45), season_of(date(2024, 12, 1), -35)
    ('winter', 'summer')
    """
    return SEASONS[(day.month // 3 + 2 * (latitude < 0)) % 4]


class Calendar:
    """The days of a replay, and the hours of each."""

    def __init__(self, replay: Replay) -> None:
        site, plan = replay.place, replay.plan
        self.days = plan.days
        self.day_of_hour: Ints = day_numbers(*replay.span, site.zone) - plan.first.toordinal()
        times = pd.to_datetime(np.arange(*replay.span) * 3600, unit="s", utc=True)
        self.clock_hour: Ints = times.tz_convert(site.zone).hour.to_numpy()
        self.daylight = daylight(site, 3600 * np.arange(*replay.span), 60)

    def energy(self, power_kw: Floats) -> Floats:
        """Each day's kWh. NaN for a day that lacks a daylight hour, or has no hour at all."""
        known = ~np.isnan(power_kw)
        total, present, lacking = (
            np.bincount(self.day_of_hour, values, len(self.days))
            for values in (np.nan_to_num(power_kw), known, self.daylight & ~known)
        )
        return np.where((present > 0) & (lacking == 0), total, np.nan)

    def grouped(self, names: Sequence[str], of_days: Sequence[str | None]) -> Grouping:
        places = np.array([-1 if name is None else names.index(name) for name in of_days])
        return Grouping(names, places[self.day_of_hour])


def energy_quantiles(replay: Replay, lead_days: int) -> Hourly:
    """The quantiles of the blend's daily energy, with one row for each day of the plan."""
    days = [
        f.energy[lead_days]
        for f in replay.forecasts
        if lead_days in replay.plan.leads_of(f.run.day)
    ]
    names = replay.forecasts[0].quantiles.names
    return Hourly.of(0, {name: [day[name] for day in days] for name in names})


def site_scores(replay: Replay, calendar: Calendar) -> dict[str, Any]:
    """JSON values, as docs/backtest.md describes them."""
    site, measured = replay.site, replay.measured
    clear_sky = replay.table("basis", replay.plan.leads[0]).between(measured.start, measured.end)
    classes = day_classes(replay.place, measured, clear_sky["clear_sky_kw"])
    known = [classes.get(day) for day in calendar.days]
    cloudiness = [day.cloudiness if day else None for day in known]
    variability = [day.variability if day else None for day in known]
    months = [f"{day:%Y-%m}" for day in calendar.days]
    seasons = [season_of(day, replay.place.latitude) for day in calendar.days]
    groupings = {
        "by_cloudiness": calendar.grouped(CLOUDINESS, cloudiness),
        "by_variability": calendar.grouped(VARIABILITY, variability),
        "by_season": calendar.grouped(SEASONS, seasons),
        "by_month": calendar.grouped(list(dict.fromkeys(months)), months),
        "by_hour": Grouping([f"{hour:02d}" for hour in range(24)], calendar.clock_hour),
    }
    plan, runs = replay.plan, replay.forecasts
    group = {"sites": [one.id for one in site.sites]} if isinstance(site, Portfolio) else {}
    return {
        **group,
        "timezone": site.timezone,
        "nominal_kw": site.nominal_kw,
        **_how_made([(f.run.day, f.fallback, f.stood_aside) for f in runs], NEAR_FALLBACKS),
        "flagged_hours": int(measured.between(*replay.span).flagged().sum()),
        "day_classes": {
            day.isoformat(): vars(found) | {"index": round(found.index, 3)}
            for day, found in zip(calendar.days, known, strict=True)
            if found
        },
        "lead_days": {
            str(lead): {
                "models": _model_scores(replay, calendar, lead, groupings),
                "hybrid_errors": hybrid_errors(replay, lead),
                **_how_made(
                    [
                        (f.run.day, f.fallback_at(lead), f.stood_aside_at(lead))
                        for f in runs
                        if lead in plan.leads_of(f.run.day)
                    ],
                    NEAR_FALLBACKS if lead in LEADS else tuple(Fallback),
                ),
                **({"steps": step_scores(replay, lead)} if plan.step_minutes < 60 else {}),
            }
            for lead in plan.leads
        },
        **({"intraday": intraday_scores(replay)} if plan.intraday else {}),
    }


def _model_scores(
    replay: Replay, calendar: Calendar, lead: int, groupings: dict[str, Grouping]
) -> dict[str, Any]:
    measured, nominal_kw, wanted = replay.measured, replay.site.nominal_kw, replay.plan.models
    power = replay.table("power", lead).columns()
    quantiles, daily_quantiles = replay.table("quantiles", lead), energy_quantiles(replay, lead)
    # Past tomorrow, a member that never reaches the lead has nothing to be scored on.
    named = [n for n in power if lead in LEADS or not np.isnan(power[n]).all()]
    scores: dict[str, Any] = {name: {} for name in named if wanted is None or name in wanted}
    for way, values in (("all_hours", as_given(measured)), ("unflagged", measured.sound_power())):
        series = Hourly.of(measured.start, {"power_kw": values})
        truth, persistence = with_persistence(series, *replay.span, lead)
        for model, ways in scores.items():
            banded = model == BLEND
            hourly = Comparison(
                power[model],
                quantiles if banded else None,
                truth,
                persistence,
                calendar.daylight,
                nominal_kw,
            )
            daily = Comparison(
                calendar.energy(power[model]),
                daily_quantiles if banded else None,
                calendar.energy(truth),
                calendar.energy(persistence),
                np.bincount(calendar.day_of_hour, calendar.daylight, len(calendar.days)) > 0,
                24 * nominal_kw,
                daily=True,
            )
            ways[way] = {
                "overall": hourly.overall(),
                "daily_energy": daily.overall(),
                **{name: hourly.by(grouping) for name, grouping in groupings.items()},
            }
    return scores


def _how_made(
    runs: Sequence[tuple[date, Fallback, Mapping[str, str]]], fallbacks: Sequence[Fallback]
) -> dict[str, Any]:
    """`runs`, `runs_by_fallback` and `stood_aside`, from each run's day, fallback and absences.

    A model's reasons that differ only in a number count as one, in its last words.
    """
    reasons: dict[str, dict[str, dict[str, Any]]] = {}
    for day, _, absent in runs:
        for model, reason in absent.items():
            entry = reasons.setdefault(model, {}).setdefault(
                re.sub(r"\d+", "", reason), {"reason": reason, "runs": 0, "first": day.isoformat()}
            )
            entry.update(reason=reason, runs=entry["runs"] + 1, last=day.isoformat())
    counts = Counter(fallback for _, fallback, _ in runs)
    return {
        "runs": len(runs),
        "runs_by_fallback": {fallback.name.lower(): counts[fallback] for fallback in fallbacks},
        "stood_aside": {model: list(entries.values()) for model, entries in reasons.items()},
    }
