"""Signs of trouble in a site's measurements and output."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.known import RECENT_DAYS
from pvdaemon.timeline import DAY, day_start
from pvdaemon.vocabulary import FAULTS, Flag

SPELL_DAYS = 3
"""Days judged together. A forecast can miss one dark day, but seldom three in a row."""
BASELINE_SPELLS = 28
FEWEST_BASELINE_SPELLS = 7
STALE_DAYS = 4
"""After so many days that could not be judged, nothing is said of the plant."""
SIZE_RANGE = 0.55, 1.5
"""Of the effective size over the nameplate. Sound plants lie between about 0.7 and 1.1."""
FEWEST_FLAGGED_HOURS = 9
FLAG_CAUSES = {
    Flag.FROZEN: "It repeats one value. Likely causes: a stuck logger, or a lost link to the "
    "inverter whose last value is held.",
    Flag.IMPOSSIBLE: "The values are impossible for this plant. Likely causes: a changed unit or "
    "sign, a counter read as power, another meter, or new arrays that dc_kw lacks.",
    Flag.NIGHT_OUTPUT: "It shows output at night. Likely causes: a wrong time zone or longitude, "
    "or a column that is not the plant's power.",
    Flag.OUTAGE: "It shows no output by day. Likely causes: a tripped inverter, snow, a reversed "
    "sign, or a logger that writes 0 when it has no data.",
}


def health_of(
    measured: Hourly, record: Sequence[Forecast], day: date, zone: ZoneInfo
) -> dict[str, Any]:
    """JSON values on the days before `day`.

    `measured_until` is the end of the last measured hour in epoch seconds, or None if there is none
    in `measured`. `missing_hours` and `flagged_hours` (by flag) count over the last 7 days.
    """
    today = day_start(day, zone)
    week = measured.between(day_start(day - 7 * DAY, zone), today)
    column = (
        "power_kw" if measured.has("power_kw") else "ghi" if "ghi" in measured else "poa_global"
    )
    hours = measured.hours[~np.isnan(measured[column])]
    return {
        "measured_until": int(hours[-1] + 1) * 3600 if len(hours) else None,
        "missing_hours": int(np.isnan(week[column]).sum()),
        "flagged_hours": {str(flag.name).lower(): int(week.flagged(flag).sum()) for flag in FAULTS},
        "performance_ratio": performance_ratio(measured, record, today),
    }


def performance_ratio(measured: Hourly, record: Sequence[Forecast], today: int) -> float | None:
    """The best hour of the last three days over the best that the forecast weather allowed.

    1 is what is usual for this plant, so a wrong nameplate cancels. The best hour, because cloud
    that was not forecast lowers a day's energy as a fault does, but seldom every hour of three
    days. The reference is `physical`, since the learned models soon take a fault for granted.
    """
    made, allowed, fresh = _best_hours(measured, record, today)
    if len(made) < SPELL_DAYS or not fresh:
        return None
    made, allowed = (sliding_window_view(best, SPELL_DAYS).max(axis=1) for best in (made, allowed))
    ratios = made / allowed
    if ratios[-1] == 0:
        return 0.0
    # Days without output never become the usual, however long they last.
    earlier = ratios[:-SPELL_DAYS]
    baseline = earlier[earlier > 0][-BASELINE_SPELLS:]
    if len(baseline) < FEWEST_BASELINE_SPELLS:
        return None
    return round(float(ratios[-1] / np.median(baseline)), 4)


def _best_hours(
    measured: Hourly, record: Sequence[Forecast], today: int
) -> tuple[Floats, Floats, bool]:
    """The highest measured and physical kW of each day that can be judged, and if one is recent."""
    start = today - 24 * RECENT_DAYS
    physical = stitched(record, "power", 0, start, today)["physical"]
    measured = measured.between(start, today)
    power = np.where(measured.flagged(Flag.OUTAGE), 0, np.maximum(measured["power_kw"], 0))
    # Twilight and the darkest days say more of the inverter's threshold than of the array.
    counted = (physical > 0.05 * np.nan_to_num(physical).max()) & ~_clipped(physical)
    counted &= ~np.isnan(power) & ~measured.flagged(FAULTS & ~Flag.OUTAGE)
    judged = counted.reshape(-1, 24).sum(axis=1) >= 3
    made, allowed = (
        np.where(counted, values, 0).reshape(-1, 24).max(axis=1)[judged]
        for values in (power, physical)
    )
    return made, allowed, bool(judged[-STALE_DAYS:].any())


def _clipped(physical: Floats) -> Mask:
    """The hours at the inverter's limit, where half an oversized array makes more than half."""
    highest = physical == np.nan_to_num(physical).max()
    return np.asarray(highest & (highest[1:] & highest[:-1]).any())


def size_causes(share: float) -> str:
    """The likely causes, as a sentence, of a plant that makes this share of its nameplate."""
    if share > 200:
        return 'Readings in W may be taken for kW: set columns.power_kw.unit = "W".'
    if share > 1:
        return (
            "Likely causes: a wrong unit or scale of power_kw, a dc_kw that is too small or lacks "
            "an array, or another plant's meter."
        )
    if share < 1 / 200:
        return (
            'Readings in MW may be taken for kW (set columns.power_kw.unit = "MW"), or dc_kw may '
            "be in W."
        )
    return (
        "Likely causes: an inverter that is off or missing from the readings, a dc_kw that is too "
        "large, energy per step taken for power, another plant's meter, or lasting snow."
    )


def size_mismatch(measured: Hourly, nominal_kw: float, size: float) -> str | None:
    """A sentence, if the plant is far from its nameplate. `size` is the share that models use.

    Readings too high to be learned from have no part in that, so they are looked at here.
    """
    days = _last_days(measured)
    power = days["power_kw"]
    refused = np.sort(power[days.flagged(Flag.IMPOSSIBLE) & np.isfinite(power) & (power > 0)])
    if len(refused) >= FEWEST_FLAGGED_HOURS and refused[-3] > SIZE_RANGE[1] * nominal_kw:
        share = refused[-3] / nominal_kw
        return (
            f"Readings reach {share:,.1f} times the nameplate of {nominal_kw:,g} kW, and are not "
            f"learned from. {size_causes(share)}"
        )
    if size < SIZE_RANGE[0] or size > SIZE_RANGE[1]:
        return (
            f"The plant behaves like one of {size * nominal_kw:,.4g} kW, {100 * size:,.3g}% of its "
            f"nameplate of {nominal_kw:,g} kW. {size_causes(size)}"
        )
    return None


def only_flagged(measured: Hourly, nominal_kw: float) -> str | None:
    """A sentence, if nearly all that the meter gave over its last three days is flagged."""
    days = _last_days(measured)
    flagged = int(days.flagged(FAULTS & ~Flag.CURTAILED).sum())
    # A meter's offset, which it shows all night, is no sign of life.
    if (
        flagged < FEWEST_FLAGGED_HOURS
        or (days.sound_power() > 0.02 * nominal_kw).sum() > flagged / 10
    ):
        return None
    hours = {flag: int(days.flagged(flag).sum()) for flag in FLAG_CAUSES}
    return (
        f"In its last {SPELL_DAYS} days the meter has given only flagged hours, so nothing is "
        f"learned or scored. {FLAG_CAUSES[max(hours, key=hours.__getitem__)]}"
    )


def _last_days(measured: Hourly) -> Hourly:
    """The last days that have readings, if those are recent."""
    read = measured.hours[~np.isnan(measured["power_kw"])]
    end = max(int(read[-1]) + 1 if len(read) else 0, measured.end - 24 * STALE_DAYS)
    return measured.between(end - 24 * SPELL_DAYS, end)
