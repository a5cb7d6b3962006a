"""The best estimate through Solcast's rooftop routes, for clients that can change their host.

Values are mean kW, labelled by the end of their period in UTC. `pv_estimate` is the expected value
and not the median, so that it adds up to the forecast's energy.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from werkzeug.exceptions import BadRequest

from pvdaemon.service.web.estimate import estimate
from pvdaemon.service.web.status import Subject, View, sites_of

PREFIX = "/solcast"
PERIODS = {"PT15M": 15, "PT30M": 30, "PT60M": 60}
PAST_HOURS = 168
"""The most that `estimated_actuals` gives, as at Solcast."""
STAMP = "%Y-%m-%dT%H:%M:%S.0000000Z"
"""Predbat's parser needs the fraction."""

Query = Mapping[str, str]


def rooftop_sites(view: View, only: str | None) -> dict[str, Any]:
    """Every site, or one site or group. Clients add up the list, so it has no group unasked."""
    subjects = view.settings.sites if only is None else [view.subject(only)]
    sites = [_described(subject) for subject in subjects]
    return {"sites": sites, "page_count": 1, "current_page": 1, "total_records": len(sites)}


def _described(subject: Subject) -> dict[str, Any]:
    """A site as Solcast lists it. Place and orientation are those of the largest array."""
    site, array = max(
        ((site, array) for site in sites_of(subject) for array in site.arrays),
        key=lambda pair: pair[1].dc_kw,
    )
    to_equator = 180 if site.latitude > 0 else 0
    bearing = to_equator if array.azimuth is None else array.azimuth
    kept = site.inverter_efficiency * site.soiling_factor * site.reflection_factor
    return {
        "resource_id": subject.id,
        "name": subject.id,
        "capacity": subject.limit_kw or subject.nominal_kw,
        "capacity_dc": subject.nominal_kw,
        "latitude": site.latitude,
        "longitude": site.longitude,
        # Solcast counts from north through west, so east is -90.
        "azimuth": 180 - (bearing + 180) % 360,
        "tilt": array.tilt,
        # Not known, but a client fails without a date.
        "install_date": "1970-01-01T00:00:00.0000000Z",
        "loss_factor": round(kept, 3),
        "tags": [],
    }


def _period(query: Query) -> str:
    if query.get("format", "json").lower() != "json":
        raise BadRequest("format: only json is served.")
    if (period := query.get("period", "PT30M").upper()) not in PERIODS:
        raise BadRequest(f"period: give one of {', '.join(PERIODS)}.")
    return period


def _hours(query: Query, default: float) -> float:
    if (text := query.get("hours")) is None:
        return default
    if not (text.isascii() and text.isdecimal() and len(text) < 7 and int(text) > 0):
        raise BadRequest("hours: give a whole number above 0, such as 48.")
    return int(text)


def forecasts(view: View, subject: Subject, query: Query) -> dict[str, Any]:
    """The periods from the running one on, for `hours` or to the end of the forecast."""
    period, hours, now = _period(query), _hours(query, float("inf")), view.now.timestamp()
    length = timedelta(minutes=PERIODS[period])
    rows = estimate(view, subject, PERIODS[period]).rows(now, now + 3600 * hours)
    return {
        "forecasts": [
            {
                "period_end": f"{start + length:{STAMP}}",
                "period": period,
                "pv_estimate": power_kw,
                "pv_estimate10": p10,
                "pv_estimate90": p90,
            }
            for start, (power_kw, p10, _, p90) in rows
        ]
    }


def estimated_actuals(view: View, subject: Subject, query: Query) -> dict[str, Any]:
    """The last estimate of each period that ended in the past `hours`, newest first."""
    period, hours = _period(query), min(_hours(query, PAST_HOURS), PAST_HOURS)
    length, now = timedelta(minutes=PERIODS[period]), view.now.timestamp()
    best = estimate(view, subject, PERIODS[period], past_days=int(hours // 24) + 1)
    return {
        "estimated_actuals": [
            {"period_end": f"{start + length:{STAMP}}", "period": period, "pv_estimate": power_kw}
            for start, (power_kw, *_) in reversed(best.rows(now - 3600 * hours, now))
        ]
    }


SERIES = {"forecasts": forecasts, "estimated_actuals": estimated_actuals}
