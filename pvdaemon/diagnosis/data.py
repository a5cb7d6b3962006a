"""What a site's data says about its settings.

Each step mends what it finds before the next one looks, so one mistake gives one finding.
"""

from __future__ import annotations

import numpy as np

from pvdaemon.config import Site
from pvdaemon.diagnosis.clock import diagnose_clock
from pvdaemon.diagnosis.daylight import FEWEST_DAYS, daylight_of
from pvdaemon.diagnosis.envelope import envelope_of
from pvdaemon.diagnosis.finding import Finding, Status
from pvdaemon.diagnosis.place import diagnose_place
from pvdaemon.diagnosis.plant import (
    diagnose_azimuth,
    diagnose_size,
    is_counter,
    is_reversed,
    low_so_far,
)
from pvdaemon.diagnosis.sensors import diagnose_ghi, diagnose_ranges
from pvdaemon.diagnosis.site import facing_the_pole
from pvdaemon.hourly import Hourly
from pvdaemon.quality import assess
from pvdaemon.quality.leaps import LEAP
from pvdaemon.vocabulary import FAULTS, Flag

COUNTER = Finding(
    "counter",
    "Power hardly ever falls, so it is probably an energy counter.",
    'In columns.power_kw set cumulative = true and the unit, such as "kWh".',
)
SIGN = Finding(
    "sign",
    "Power is negative when the plant produces.",
    "Set columns.power_kw.scale = -1, or remove that scale if it is set.",
)
NO_OUTPUT = Finding(
    "no_output",
    "Power is never above zero.",
    "Check that columns.power_kw names the plant's output, and that the plant runs.",
)
FEW_DAYS = Finding(
    "few_days",
    f"Fewer than {FEWEST_DAYS} days show a dawn and a dusk, so the clock was not checked.",
    "Run check again when there are more.",
    Status.note,
)


def diagnose(
    site: Site, measured: Hourly, forecasts: dict[str, Hourly] | None = None
) -> list[Finding]:
    """`forecasts` are the site's weather files by name. Their clocks can be wrong too."""
    findings = diagnose_ranges(measured)
    if is_counter(measured["power_kw"]):
        return [*findings, COUNTER]
    if is_reversed(measured["power_kw"]):
        findings.append(SIGN)
        measured = measured.assign({"power_kw": -measured["power_kw"]})

    column = next((n for n in ("power_kw", "ghi", "poa_global") if measured.has(n)), "power_kw")
    daylight = daylight_of(measured.start, measured[column])
    wrong_place, site = diagnose_place(site, daylight)
    wrong_clock, measured = diagnose_clock(site, measured, daylight, f"the measured {column}")
    findings += wrong_place + wrong_clock
    if measured.has(column) and len(daylight) < FEWEST_DAYS:
        findings.append(FEW_DAYS)
    for name, forecast in (forecasts or {}).items():
        light = daylight_of(forecast.start, forecast["ghi"])
        findings += diagnose_clock(site, forecast, light, f"the ghi of weather source {name}")[0]

    if measured.has("power_kw"):
        findings += _diagnose_power(site, _assessed(site, measured))
    if not any(finding.kind == "azimuth" for finding in findings):
        findings += facing_the_pole(site)
    return findings + diagnose_ghi(site, measured)


def _assessed(site: Site, measured: Hourly) -> Hourly:
    """With flags. Readings that are far too high throughout are judged as a larger plant's.

    They would otherwise all be flagged, and leave nothing to find the mistake in.
    """
    output = measured["power_kw"][measured["power_kw"] > 0]
    if len(output) and (factor := np.quantile(output, 0.75) / site.nominal_kw) > LEAP:
        larger = tuple(a.model_copy(update={"dc_kw": 2 * factor * a.dc_kw}) for a in site.arrays)
        site = site.model_copy(update={"arrays": larger})
    return assess(site, measured)


def _diagnose_power(site: Site, assessed: Hourly) -> list[Finding]:
    read = ~np.isnan(assessed["power_kw"])
    if not (assessed["power_kw"] > 0).any():
        return [NO_OUTPUT] if assessed.flagged(Flag.OUTAGE).sum() > 24 else []
    at_night = int(assessed.flagged(Flag.NIGHT_OUTPUT).sum())
    if at_night > max(0.08 * read.sum(), 12):
        message = f"There is output in {at_night:,} hours of darkness."
        remedy = (
            "Use a meter that sees the panels alone, without a battery or the load. If it does, "
            "check the source's timezone and the site's coordinates."
        )
        return [Finding("night_output", message, remedy)]

    power = assessed.sound_power()
    envelope = envelope_of(site, assessed.start, power)
    findings, site = diagnose_azimuth(site, envelope)
    findings += diagnose_size(site, envelope, power) or low_so_far(site, envelope, assessed)
    counts = {str(flag.name): int(assessed.flagged(flag).sum()) for flag in FAULTS}
    if any(counts.values()):
        kinds = ", ".join(
            f"{n:,} {name.lower().replace('_', ' ')}" for name, n in counts.items() if n
        )
        message = (
            f"{assessed.flagged().sum():,} of {read.sum():,} hours stay out of training ({kinds})."
        )
        findings.append(Finding("flags", message, status=Status.note))
    return findings
