"""Settings of databases that hold measurements."""

from __future__ import annotations

from datetime import date
from typing import ClassVar, Literal, Self

from pydantic import Field, SecretStr, model_validator

from pvdaemon.config.readings import (
    MEASURED,
    Label,
    Reading,
    Sampled,
    Text,
    check_columns,
)
from pvdaemon.config.section import Url


class Database(Sampled):
    url: Url
    username: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    timeout_seconds: float = Field(30, gt=0)
    label: Label = "instant"
    since: date | None = None
    """Default: as far back as the models train."""
    recheck_days: int = Field(7, ge=1, le=366)
    window_hours: int = Field(48, ge=1, le=24 * 31)
    """Under the 72 hours or so that one query may span on InfluxDB 3 Core."""


class InfluxField(Reading):
    name: str = Field("value", min_length=1)
    measurement: str | None = None
    tags: dict[str, Text] = Field(default_factory=dict)


class InfluxSource(Database):
    source: Literal["influxdb"]
    database: str | None = None
    bucket: str | None = None
    retention_policy: str | None = None
    measurement: str | None = None
    tags: dict[str, Text] = Field(default_factory=dict)
    columns: dict[str, InfluxField] = Field(min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.database) == bool(self.bucket):
            raise ValueError("set either database (InfluxDB 1.x) or bucket (2.x and 3)")
        if not self.measurement and not all(c.measurement for c in self.columns.values()):
            raise ValueError("set measurement, here or in each column")
        check_columns(self.columns, MEASURED, further=False)
        return self


class PrometheusQuery(Reading):
    shorthand: ClassVar[str] = "query"

    query: str = Field(min_length=1)


class PrometheusSource(Database):
    source: Literal["prometheus"]
    columns: dict[str, PrometheusQuery] = Field(min_length=1)

    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        check_columns(self.columns, MEASURED, further=False)
        return self
