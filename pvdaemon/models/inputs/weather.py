"""Several weather feeds as one forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pvdaemon.hourly import Floats, Hourly
from pvdaemon.physics import Sky, ghi_from_cloud
from pvdaemon.vocabulary import VOCABULARY

IRRADIANCE = frozenset({"ghi", "dni", "dhi", "bhi", "poa_global"})


def plausible(series: Hourly) -> dict[str, Floats]:
    """The columns, with values that cannot be real as missing."""
    columns = {}
    for name, values in series.columns().items():
        _, low, high = VOCABULARY.get(name, ("", -1e30, 1e30))
        columns[name] = np.where((values >= low) & (values <= high), values, np.nan)
    return columns


def first_known(*choices: Floats) -> Floats:
    """For each hour, the value of the first choice that has one."""
    result = choices[0]
    for choice in choices[1:]:
        result = np.where(np.isnan(result), choice, result)
    return result


def mean_known(columns: Sequence[Floats] | Floats) -> Floats:
    """The mean of whichever have a value."""
    with np.errstate(invalid="ignore"):
        return np.nansum(columns, axis=0) / (~np.isnan(columns)).sum(axis=0)


def completed(feed: Hourly, sky: Sky) -> Hourly:
    """A feed with `ghi` and `dhi` wherever other columns imply them, and wind as a vector."""
    columns = plausible(feed)
    if "ghi" in columns:
        # No sky is that dark all day. Such zeros stand for missing values.
        seen = np.where(np.isnan(columns["ghi"]), 0, sky.clear_ghi)
        light, possible = (np.nansum(v.reshape(-1, 24), axis=1) for v in (columns["ghi"], seen))
        dark = np.repeat((light <= 0) & (possible > 500), 24)
        for name in {"ghi", "dni", "dhi", "bhi"} & set(columns):
            columns[name] = np.where(dark, np.nan, columns[name])
    given = Hourly.of(feed.start, columns) if columns else feed
    beam = first_known(
        given["bhi"], given["dni"] * np.maximum(np.sin(np.radians(sky.elevation)), 0)
    )
    columns["ghi"] = first_known(given["ghi"], beam + given["dhi"])
    columns["dhi"] = first_known(given["dhi"], np.maximum(columns["ghi"] - beam, 0))
    # From the beam alone: an overcast sky still passes about 30% of the clear-sky irradiance.
    clear_beam = np.maximum(sky.clear_ghi - sky.dhi.mean(axis=1), 1)
    implied = sky.clear_ghi * (0.3 + 0.7 * np.clip(beam / clear_beam, 0, 1.1))
    columns["ghi"] = first_known(columns["ghi"], implied)
    if (direction := columns.pop("wind_direction", None)) is not None:
        speed = np.nan_to_num(given["wind_speed"], nan=3)
        columns["wind_from_east"] = speed * np.sin(np.radians(direction))
        columns["wind_from_north"] = speed * np.cos(np.radians(direction))
    return Hourly.of(feed.start, columns)


def consensus(
    feeds: Mapping[str, Hourly], sky: Sky, weights: Mapping[str, float] | None = None
) -> Hourly:
    """The mean of the feeds. Cloud cover stands in for irradiance where no feed has any.

    `weights`, by feed, apply to irradiance. A feed that they do not name counts as their mean.
    """
    names = dict.fromkeys(("ghi", *(name for feed in feeds.values() for name in feed.names)))
    missing = np.full(len(sky.hours), np.nan)
    usual = float(np.mean(list(weights.values()))) if weights else 1.0
    shares = np.array([(weights or {}).get(name, usual) for name in feeds])
    columns = {}
    for name in names:
        values = [feed[name] for feed in feeds.values()] or [missing]
        if len(values) == 1:
            columns[name] = values[0]
        elif weights and name in IRRADIANCE:
            with np.errstate(invalid="ignore"):
                columns[name] = shares @ np.nan_to_num(values) / (shares @ ~np.isnan(values))
        else:
            columns[name] = mean_known(values)
    layers = [columns.get(f"cloud_cover_{height}", missing) for height in ("low", "mid", "high")]
    cloud = first_known(columns.get("cloud_cover", missing), np.fmax.reduce(layers))
    ghi = first_known(columns["ghi"], ghi_from_cloud(sky.clear_ghi, cloud))
    columns["ghi"] = _bridged(ghi, sky)
    return Hourly.of(int(sky.hours[0]), columns)


def _bridged(ghi: Floats, sky: Sky, longest: int = 3) -> Floats:
    """Short gaps filled along the clear-sky index, as a feed in three-hour steps leaves them."""
    known, gaps = np.flatnonzero(~np.isnan(ghi)), np.flatnonzero(np.isnan(ghi) & sky.sun_up)
    lit = known[sky.clear_ghi[known] > 20]
    if not len(gaps) or not len(lit):
        return ghi
    after = np.searchsorted(known, gaps)
    inner = (after > 0) & (after < len(known))
    gaps, after = gaps[inner], after[inner]
    gaps = gaps[known[after] - known[after - 1] <= longest + 1]
    ghi = ghi.copy()
    ghi[gaps] = sky.clear_ghi[gaps] * np.interp(gaps, lit, ghi[lit] / sky.clear_ghi[lit])
    return ghi
