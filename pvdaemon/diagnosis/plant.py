"""Readings against the plant in the settings: sign, unit, nameplate, limit and azimuth."""

from __future__ import annotations

import numpy as np

from pvdaemon.config import Array, Site
from pvdaemon.config.site import Tracker
from pvdaemon.diagnosis.envelope import Envelope
from pvdaemon.diagnosis.finding import Finding, Status
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.physics import clear_sky_power, sky_over
from pvdaemon.scoring.health import size_causes

USUAL_YIELD = 0.95
"""Of the clear-sky model, on a sound plant's best days."""
LOWEST_YIELD, HIGHEST_YIELD = 0.62, 1.4
UNITS = {1e3: "W", 1e-3: "MW"}


def is_counter(power: Floats) -> bool:
    """Whether the readings hardly ever fall, as with a lifetime or a daily energy counter."""
    steps = np.diff(power[np.isfinite(power)])
    return bool((steps > 0).sum() >= 24 and (steps < 0).sum() < 0.25 * (steps > 0).sum())


def is_reversed(power: Floats) -> bool:
    """A draw that dwarfs the output and varies. Standby draw on a dead plant is steady."""
    power = power[np.isfinite(power)]
    if len(power) < 24:
        return False
    low, quiet, high = np.quantile(power, [0.05, 0.8, 0.95])
    return bool(-low > 3 * max(high, -quiet, 0))


def _with_arrays(site: Site, **changes: object) -> Site:
    arrays = tuple(array.model_copy(update=changes) for array in site.arrays)
    return site.model_copy(update={"arrays": arrays})


def _turned(site: Site, degrees: float) -> Site:
    arrays = tuple(
        array
        if array.azimuth is None
        else array.model_copy(update={"azimuth": (array.azimuth + degrees) % 360})
        for array in site.arrays
    )
    return site.model_copy(update={"arrays": arrays})


def _unlimited(site: Site, envelope: Envelope) -> Floats:
    free = _with_arrays(site, ac_limit_kw=None).model_copy(update={"ac_limit_kw": None})
    return clear_sky_power(free, envelope.sky)


def _only_opposite_side_yields_so_much(site: Site, envelope: Envelope) -> bool:
    """In winter a roof that faces the pole has a day of the usual shape, and a far smaller one."""
    given, opposite = _yields(site, envelope)[0], _yields(_turned(site, 180), envelope)[0]
    return given > HIGHEST_YIELD and LOWEST_YIELD < opposite < min(HIGHEST_YIELD, given / 2)


def diagnose_azimuth(site: Site, envelope: Envelope) -> tuple[list[Finding], Site]:
    """The findings, and the site as it seems to face."""
    if not len(envelope) or all(array.azimuth is None for array in site.arrays):
        return [], site

    def error(candidate: Site) -> float:
        # Clipping flattens the day as facing the pole does, so each candidate may clip too.
        clear = _unlimited(candidate, envelope)
        shape = min(envelope.shape_error(np.minimum(clear, c * clear.max())) for c in (1, 0.8, 0.6))
        # The seasons tell too, but so do soiling and added panels, hence the small weight.
        return shape + 0.2 * float(np.std(np.log(envelope.scales(clear))))

    errors = {turn: error(_turned(site, turn)) for turn in range(0, 360, 15)}
    best = min(errors, key=errors.__getitem__)
    # A level or tracking plant has a broad day, like one that faces the pole in summer.
    level = _with_arrays(site, tilt=0, tracker=None)
    tracking = _with_arrays(site, tilt=None, azimuth=None, tracker=Tracker())
    rival = min(error(level), error(tracking)) + 0.04
    if 60 <= best <= 300 and errors[best] <= min(0.65 * errors[0], errors[0] - 0.04, rival):
        turn = 180 if abs(best - 180) <= 45 else best
    elif errors[180] < errors[0] + 0.03 and _only_opposite_side_yields_so_much(site, envelope):
        turn = 180
    else:
        return [], site
    turned = _turned(site, turn)

    def bearings(arrays: tuple[Array, ...]) -> str:
        return " and ".join(f"{a.azimuth:g}" for a in arrays if a.azimuth is not None)

    finding = Finding(
        "azimuth",
        f"Clear days look like those of arrays turned by about {min(turn, 360 - turn)}° "
        f"from azimuth {bearings(site.arrays)}.",
        f"Set azimuth to about {bearings(turned.arrays)}. It is a compass bearing: 0 is north, "
        "90 east, 180 south. Or remove it, and it is fitted.",
    )
    return [finding], turned


def diagnose_size(site: Site, envelope: Envelope, power: Floats) -> list[Finding]:
    """Unit and nameplate, judged on the best half months of the last year."""
    output = power[power > 0]
    if len(output) < 12:
        return []
    peak = float(np.quantile(output, 0.99))
    low = high = peak / site.nominal_kw
    if len(envelope):
        low, high = _yields(site, envelope)
    for factor, unit in UNITS.items():
        if 0.1 < high / factor < 5:
            return [
                Finding(
                    "unit",
                    f"Power peaks at {peak:,.6g} kW on a plant of {site.nominal_kw:g} kW, "
                    f"about a thousand times too {'much' if factor > 1 else 'little'}.",
                    f'If the readings are in {unit}, set columns.power_kw.unit = "{unit}". If that '
                    "or another unit is set, correct it. Otherwise give dc_kw in kW: "
                    f"{site.nominal_kw * factor:g}.",
                )
            ]
    # A few days, or two weeks of winter, may simply have been dull.
    floor = LOWEST_YIELD if len(envelope) >= 4 else 0.3 if len(envelope) else 0
    if low > HIGHEST_YIELD or high < floor:
        share = low if low > HIGHEST_YIELD else high
        return [
            Finding(
                "nameplate",
                f"The best days yield {share:.0%} of what {site.nominal_kw:g} kW would under a "
                "clear sky.",
                f"{_causes(share)} If the readings are right, set the arrays' dc_kw to add up to "
                f"about {float(f'{site.nominal_kw * share / USUAL_YIELD:.2g}'):g}.",
            )
        ]
    if site.limit_kw and peak > 1.05 * site.limit_kw:
        return [
            Finding(
                "ac_limit",
                f"Power reaches {peak:.4g} kW, and forecasts would be cut off at ac_limit_kw = "
                f"{site.limit_kw:g}.",
                "Raise ac_limit_kw to the inverters' ratings, or remove it.",
            )
        ]
    return []


def _causes(share: float) -> str:
    """The daemon's own list of causes, after the count of inverters that would explain it."""
    for name, parts in (("a half", 2), ("a third", 3)):
        if abs(share / USUAL_YIELD * parts - 1) < 0.2:
            return (
                f"That is about {name}, so an inverter may be missing from the readings: list "
                f"every part in columns.power_kw or where. {size_causes(share)}"
            )
    return size_causes(share)


def low_so_far(site: Site, envelope: Envelope, assessed: Hourly) -> list[Finding]:
    """A note on a low output, in a record too short to rule out dull weather."""
    power = assessed.sound_power()
    if len(envelope) >= 4 or (power > 0).sum() < 12:
        return []
    clear = clear_sky_power(site, sky_over(site, assessed.start, assessed.end))
    if (share := float(np.nanmax(power) / max(clear[power > 0].max(), 1e-9))) >= LOWEST_YIELD:
        return []
    message = f"So far the best hour yields {share:.0%} of what a clear sky would give."
    remedy = f"{_causes(share)} These days may also just have been dull."
    return [Finding("nameplate", message, remedy, Status.note)]


def _yields(site: Site, envelope: Envelope) -> tuple[float, float]:
    """Measured over modelled output: the lowest and the highest that the data can support."""
    clear = _unlimited(site, envelope).reshape(-1, 24)
    peaks = envelope.values.max(axis=1)
    by_peak = peaks / np.maximum(clear.max(axis=1), 1e-9)
    # Hours below the top are free of clipping, whether or not its limit is stated.
    flanks = (envelope.values < 0.9 * peaks[:, None]) & (envelope.values > 0.3 * peaks[:, None])
    by_flank = (envelope.values * flanks).sum(axis=1) / np.maximum(
        (clear * flanks).sum(axis=1), 1e-9
    )
    flat_top = (envelope.values > 0.99 * peaks[:, None]).sum(axis=1) >= 3
    yields = np.where(flat_top, np.maximum(by_flank, by_peak), by_peak)
    # Under a low sun a small error in tilt or haze is a large one in yield.
    sunny = clear.max(axis=1) >= 0.7 * clear.max()
    return float(np.median(by_peak[sunny][-6:])), float(np.quantile(yields[sunny], 0.75))
