"""Column names and units, which are pvlib's. Sources convert to these at the boundary."""

from enum import IntFlag
from typing import NamedTuple


class Quantity(NamedTuple):
    """A column's unit, and the range outside which an hourly mean cannot be real."""

    unit: str
    low: float
    high: float


VOCABULARY: dict[str, Quantity] = {
    "power_kw": Quantity("kW", float("-inf"), float("inf")),
    "ghi": Quantity("W/m²", -20, 1600),
    "dni": Quantity("W/m²", -20, 1420),
    "dhi": Quantity("W/m²", -20, 1200),
    "bhi": Quantity("W/m²", -20, 1420),
    "poa_global": Quantity("W/m²", -20, 1800),
    "temp_air": Quantity("°C", -90, 65),
    "relative_humidity": Quantity("%", 0, 110),
    "wind_speed": Quantity("m/s", 0, 100),
    "wind_direction": Quantity("°", 0, 360),
    "pressure": Quantity("Pa", 40_000, 115_000),
    "cloud_cover": Quantity("%", 0, 101),
    "cloud_cover_low": Quantity("%", 0, 101),
    "cloud_cover_mid": Quantity("%", 0, 101),
    "cloud_cover_high": Quantity("%", 0, 101),
    "precipitation": Quantity("mm", -0.1, 400),
    "snowfall": Quantity("cm", -0.1, 100),
    "snow_depth": Quantity("cm", -0.1, 2000),
}

CURTAILED = "curtailed"
"""An optional measurement column: above zero in hours when the plant was held back."""

QUARTERS = ("power_kw_00", "power_kw_15", "power_kw_30", "power_kw_45")
"""Measurement columns, where the source is that fine: mean kW in each quarter of the UTC hour."""

FLAGS = "flags"
"""The column of `Flag` bits that quality checks add to measurements."""


class Flag(IntFlag):
    """What is doubtful about an hour's power. The reading itself is always kept."""

    FROZEN = 1
    IMPOSSIBLE = 2
    NIGHT_OUTPUT = 4
    OUTAGE = 8
    CURTAILED = 16
    NIGHT_FILLED = 32
    """No fault: the inverter was silent in the dark, so the zero is inferred."""


FAULTS = Flag.FROZEN | Flag.IMPOSSIBLE | Flag.NIGHT_OUTPUT | Flag.OUTAGE | Flag.CURTAILED
"""Hours with any of these stay out of training and out of live skill."""
