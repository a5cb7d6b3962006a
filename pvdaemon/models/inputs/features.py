"""The inputs of the methods that learn from the weather forecast, one row an hour."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pvdaemon.hourly import Floats, Mask
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.lacking import StandAside, TooLittleHistory
from pvdaemon.models.inputs.recent import recent_quantile, recent_ratio
from pvdaemon.models.inputs.weather import first_known, mean_known
from pvdaemon.physics import clear_sky_index, ghi_from_cloud

MIN_TRAINING_DAYS = 14
SHAPES = {
    "ghi": "used",
    **dict.fromkeys(("dni", "dhi", "bhi", "poa_global"), "sunlight"),
    **dict.fromkeys(("temp_air", "pressure"), "seasonal"),
    **dict.fromkeys(
        ("relative_humidity", "wind_speed", "wind_from_east", "wind_from_north"), "air"
    ),
    **dict.fromkeys(
        ("cloud_cover", "cloud_cover_low", "cloud_cover_mid", "cloud_cover_high"), "sky"
    ),
    "precipitation": "amount",
    **dict.fromkeys(("snowfall", "snow_depth"), "used"),
}
"""How each weather column is presented. Those marked `used` enter through the physics."""


def window_mean(values: Floats, hours: int, weight: Floats | None = None) -> Floats:
    """Each hour's weighted mean over a centred window, of whichever hours have a value."""
    missing = np.isnan(values)
    weight, kernel = np.where(missing, 0, 1 if weight is None else weight), np.ones(hours)
    with np.errstate(invalid="ignore", divide="ignore"):
        total = np.convolve(np.where(missing, 0, values) * weight, kernel, "same")
        return total / np.convolve(weight, kernel, "same")


def weather_shapes(inputs: Inputs) -> dict[str, str]:
    """How to present each weather column outside the vocabulary, judged from its history."""
    shapes = {}
    for name, values in inputs.weather.columns().items():
        day, night = (
            values[up & ~np.isnan(values)] for up in (inputs.sky.sun_up, ~inputs.sky.sun_up)
        )
        if name in SHAPES or not len(day) or not len(night):
            continue
        if np.abs(night).mean() < 0.05 * day.mean():
            shapes[name] = "sunlight"
        else:
            shapes[name] = (
                "amount" if day.min() >= -1e-3 and np.median(day) < day.mean() / 2 else "sky"
            )
    return shapes


@lru_cache(maxsize=1)
def features(inputs: Inputs) -> dict[str, Floats]:
    """The inputs, one value an hour, by the `group:what` names that trained models know."""
    shapes = inputs.plant.facts.get("shapes", {})
    return _sun(inputs) | _sky(inputs) | _weather(inputs, shapes) | _recent(inputs)


def features_shaped(inputs: Inputs, shapes: Mapping[str, str]) -> dict[str, Floats]:
    """The `features` for a model that was trained with these `weather_shapes`."""
    if shapes == inputs.plant.facts.get("shapes", {}):
        return features(inputs)
    return features(inputs) | _weather(inputs, shapes)


def _sun(inputs: Inputs) -> dict[str, Floats]:
    sky = inputs.sky
    return {
        "sun:elevation": np.sin(np.radians(sky.elevation)),
        "sun:hour_sin": np.sin(sky.solar_time * np.pi / 12),
        "sun:hour_cos": np.cos(sky.solar_time * np.pi / 12),
        "sun:clear_poa": inputs.clear_poa,
        "sun:season": np.cos((sky.day_of_year + 10) * 2 * np.pi / 365.25),
    }


def _sky(inputs: Inputs) -> dict[str, Floats]:
    clear, ghi = inputs.sky.clear_ghi, inputs.weather["ghi"]
    weight, index = clear + 1e-3, clear_sky_index(ghi, clear)
    columns = {
        "sky:ghi": ghi,
        "sky:physical": inputs.physical_kw / inputs.site.nominal_kw,
        "sky:index": index,
        "sky:snow_free": inputs.uncovered,
    }
    # Weather models get the timing of cloud wrong, so neighbouring hours say much about this one.
    for hours in (3, 7, 13):
        columns[f"around:index_{hours}h"] = window_mean(index, hours, weight)
    lit = np.where(clear > 20, index, np.nan)
    for lag in (-2, -1, 1, 2):
        columns[f"around:index_{lag:+}h"] = first_known(
            np.roll(lit, -lag), columns["around:index_3h"]
        )
    variance = window_mean(lit**2, 5, weight) - window_mean(lit, 5, weight) ** 2
    columns["around:index_deviation"] = np.sqrt(np.maximum(variance, 0))
    if len(inputs.feeds) > 1:
        for name, feed in inputs.feeds.items():
            own = first_known(feed["ghi"], ghi_from_cloud(clear, feed["cloud_cover"]))
            columns[f"feed:{name}"] = clear_sky_index(own, clear)
            columns[f"feed:{name}_7h"] = window_mean(columns[f"feed:{name}"], 7, weight)
    return columns


def _weather(inputs: Inputs, shapes: Mapping[str, str]) -> dict[str, Floats]:
    sky, shapes = inputs.sky, {**shapes, **SHAPES}
    columns = {}
    for name, values in inputs.weather.columns().items():
        shape = shapes.get(name)
        if shape == "sunlight":
            values = values / (sky.extraterrestrial_ghi + 20)
            if name not in SHAPES:
                columns[f"around:{name}_5h"] = window_mean(values, 5, sky.clear_ghi + 1)
        elif shape in ("amount", "sky"):
            values = np.sqrt(np.maximum(values, 0)) if shape == "amount" else values
            columns[f"around:{name}_5h"] = window_mean(values, 5)
            columns[f"around:{name}_13h"] = window_mean(values, 13, sky.clear_ghi + 1)
        elif shape == "air":
            # Haze builds up over a day of still, damp air.
            if name == "relative_humidity":
                columns[f"around:{name}_7h"] = window_mean(values, 7)
            columns[f"around:{name}_past_day"] = _trailing_mean(values, 24)
        elif shape == "seasonal":
            # A plant in its first year has never seen next month's values, but has its anomalies.
            daily = mean_known(inputs.by_day(values).T)
            values = values - np.repeat(_trailing_mean(daily, 14), 24)
        if shape not in (None, "used"):
            columns[f"weather:{name}"] = values
    return columns


def _recent(inputs: Inputs) -> dict[str, Floats]:
    physical, clear_kw = inputs.physical_kw * inputs.scale, inputs.clear_kw * inputs.scale
    daily = recent_ratio(inputs, physical, 10, by_hour=False, prior=1.0)
    hourly = recent_ratio(inputs, physical, 10, by_hour=True, prior=daily)
    share = inputs.power_kw / (clear_kw + 0.1 * inputs.capacity_kw)
    return {
        "recent:ratio": hourly,
        "recent:last_days": recent_ratio(inputs, physical, 1.5, by_hour=False, prior=daily),
        "recent:physical": hourly * physical / inputs.capacity_kw,
        "recent:best": recent_quantile(inputs, share, 21, 0.9),
    }


def _trailing_mean(values: Floats, length: int) -> Floats:
    total, count = (
        np.convolve(v, np.ones(length))[: len(values)]
        for v in (np.nan_to_num(values), ~np.isnan(values))
    )
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def forecast_rows(inputs: Inputs) -> Mask:
    """Daylight hours that have a weather forecast."""
    if not inputs.known.weather:
        raise StandAside("the site has no weather source")
    return inputs.sky.sun_up & ~np.isnan(inputs.physical_kw)


def training_rows(inputs: Inputs) -> Mask:
    """The daylight hours with a weather forecast and a measurement, if there are enough."""
    rows = forecast_rows(inputs) & ~np.isnan(inputs.power_kw)
    days = len(np.unique(inputs.day[rows & (inputs.power_kw > 0)]))
    if days < MIN_TRAINING_DAYS:
        raise TooLittleHistory(
            f"needs {MIN_TRAINING_DAYS} days with measurements and a weather forecast, has {days}"
        )
    return rows
