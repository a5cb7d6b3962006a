"""The units that a source may use, and their conversion to the vocabulary's."""

from __future__ import annotations

import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """`value * factor + offset` is in the vocabulary's unit."""

    factor: float = 1
    offset: float = 0
    amount: bool = False
    """The value is a total over its interval, so the result is in that unit times hours."""


def _rates(factors: dict[str, float]) -> dict[str, Unit]:
    return {name: Unit(factor) for name, factor in factors.items()}


def _amounts(factors: dict[str, float]) -> dict[str, Unit]:
    return {name: Unit(factor, amount=True) for name, factor in factors.items()}


_POWER = _rates({"kW": 1, "W": 1e-3, "MW": 1e3, "GW": 1e6, "mW": 1e-6}) | _amounts(
    {"Wh": 1e-3, "kWh": 1, "MWh": 1e3, "GWh": 1e6, "mWh": 1e-6}
    | {"J": 1 / 3.6e6, "Ws": 1 / 3.6e6, "kJ": 1 / 3600, "MJ": 1 / 3.6}
)
_IRRADIANCE = _rates({"W/m²": 1, "kW/m²": 1e3}) | _amounts(
    {"Wh/m²": 1, "kWh/m²": 1e3, "J/m²": 1 / 3600, "kJ/m²": 1 / 3.6}
    | {"MJ/m²": 1e3 / 3.6, "J/cm²": 10 / 3.6}
)
_TEMPERATURE = {"°C": Unit(), "K": Unit(1, -273.15), "°F": Unit(5 / 9, -160 / 9)}
_SHARE = _rates({"%": 1, "fraction": 100, "okta": 12.5})
_SPEED = _rates({"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600})

_UNITS: dict[str, dict[str, Unit]] = {
    "power_kw": _POWER,
    **dict.fromkeys(("ghi", "dni", "dhi", "bhi", "poa_global"), _IRRADIANCE),
    "temp_air": _TEMPERATURE,
    **dict.fromkeys(("relative_humidity", "cloud_cover"), _SHARE),
    **dict.fromkeys(("cloud_cover_low", "cloud_cover_mid", "cloud_cover_high"), _SHARE),
    **dict.fromkeys(("wind_speed", "wind_u", "wind_v"), _SPEED),
    "wind_direction": _rates({"°": 1, "rad": 57.29577951308232}),
    "pressure": _rates(
        {"Pa": 1, "hPa": 100, "mbar": 100, "kPa": 1e3, "bar": 1e5, "inHg": 3386.389}
    ),
    "precipitation": _amounts({"mm": 1, "cm": 10, "m": 1e3, "in": 25.4, "kg/m²": 1})
    | _rates({"mm/h": 1, "kg/m²/s": 3600}),
    "snowfall": _amounts({"cm": 1, "mm": 0.1, "m": 100, "in": 2.54}),
    "snow_depth": _rates({"cm": 1, "mm": 0.1, "m": 100, "in": 2.54}),
}
"""The first unit of each column is the vocabulary's."""

_ANY = {**_SPEED, **_TEMPERATURE, **_IRRADIANCE, "%": Unit()}
"""For a weather source's further columns."""

_SPELLINGS = {
    **dict.fromkeys(("c", "degc", "celsius"), "°c"),
    **dict.fromkeys(("f", "degf", "fahrenheit"), "°f"),
    **dict.fromkeys(("deg", "degree", "degrees"), "°"),
    **dict.fromkeys(("kt", "knots"), "kn"),
    **{"kelvin": "k", "percent": "%", "watt": "w", "watts": "w", "kmh": "km/h", "ms-1": "m/s"},
}


@lru_cache(maxsize=1024)
def _spelt(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit).casefold()
    plain = "".join(c for c in plain if c not in " ^*·").replace("m-2", "/m2")
    return _SPELLINGS.get(plain, plain)


def units_of(column: str) -> dict[str, Unit]:
    return _UNITS.get(column, _ANY)


def unit_name(column: str, text: str) -> str | None:
    """The usual spelling of a unit, if the column can have it.

    >>> unit_name("ghi", "J m**-2"), unit_name("power_kw", "KWH"), unit_name("power_kw", "V")
    ('J/m²', 'kWh', None)
    """
    units = units_of(column)
    if text in units:  # only case tells mW from MW
        return text
    return next((name for name in units if _spelt(name) == _spelt(text)), None)


def unit_of(column: str, text: str | None) -> Unit:
    """The conversion from a unit; without one, from the vocabulary's own."""
    units = units_of(column)
    if text is None:
        return next(iter(units.values()))
    if (name := unit_name(column, text)) is None:
        raise ValueError(f'"{text}" is not a unit of {column}. Use one of {", ".join(units)}')
    return units[name]
