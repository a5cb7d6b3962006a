"""Settings of sources that hold the user's own data."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from pvdaemon.config.databases import (
    Database,
    HomeAssistantSource,
    InfluxField,
    InfluxSource,
    PrometheusQuery,
    PrometheusSource,
)
from pvdaemon.config.files import SOLAR, FileSource, MeasurementFile, WeatherFile, zone_named
from pvdaemon.config.readings import (
    FORECAST,
    MEASURED,
    WIND_COMPONENTS,
    Column,
    Label,
    Names,
    Reading,
    Sampled,
    Text,
)

__all__ = [
    "FORECAST",
    "MEASURED",
    "SOLAR",
    "WIND_COMPONENTS",
    "Column",
    "Database",
    "FileSource",
    "HomeAssistantSource",
    "InfluxField",
    "InfluxSource",
    "Label",
    "MeasurementFile",
    "MeasurementSource",
    "Names",
    "PrometheusQuery",
    "PrometheusSource",
    "Reading",
    "Sampled",
    "Text",
    "WeatherFile",
    "zone_named",
]

MeasurementSource = Annotated[
    MeasurementFile | InfluxSource | PrometheusSource | HomeAssistantSource,
    Field(discriminator="source"),
]
