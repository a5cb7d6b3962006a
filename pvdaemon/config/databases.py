"""Settings of databases that hold measurements."""

from __future__ import annotations

from datetime import date
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, SecretStr, model_validator

from pvdaemon.config.readings import (
    MEASURED,
    ONE_OR_MORE,
    WIND_COMPONENTS,
    Label,
    Reading,
    Sampled,
    Where,
    check_columns,
)
from pvdaemon.config.section import Section, Url

Name = Annotated[str, Field(min_length=1)]
Parts = Name | Annotated[tuple[Name, ...], Field(min_length=1)]
"""One series, or several that are added up."""


def listed(parts: str | tuple[str, ...]) -> tuple[str, ...]:
    """One value or several, as a tuple without repeats."""
    return (parts,) if isinstance(parts, str) else tuple(dict.fromkeys(parts))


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


class InfluxTerm(Reading):
    """Fields of a measurement that are read alike."""

    name: Parts = "value"
    measurement: str | None = None
    tags: Where = Field(default_factory=dict)
    """On top of the source's own. A list names devices, which are added up."""


class InfluxField(InfluxTerm):
    add: Annotated[tuple[InfluxTerm, ...], ONE_OR_MORE] = ()
    subtract: Annotated[tuple[InfluxTerm, ...], ONE_OR_MORE] = ()


class InfluxSource(Database):
    source: Literal["influxdb"]
    database: str | None = None
    bucket: str | None = None
    retention_policy: str | None = None
    measurement: str | None = None
    tags: Where = Field(default_factory=dict)
    columns: dict[str, InfluxField] = Field(min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.database) == bool(self.bucket):
            raise ValueError("set either database (InfluxDB 1.x) or bucket (2.x and 3)")
        if not self.measurement and not all(c.measurement for c in self.columns.values()):
            raise ValueError("set measurement, here or in each column")
        check_columns(self.columns, MEASURED, further=False)
        for name in self.columns.keys() - {"power_kw"}:
            for key, values in (self.tags | self.columns[name].tags).items():
                if len(listed(values)) > 1:
                    raise ValueError(
                        f"columns.{name}: only power is added up over devices. Choose one, "
                        f'as in tags = {{ {key} = "{values[0]}" }}'
                    )
        return self


class PrometheusTerm(Reading):
    """Queries that are read alike."""

    shorthand: ClassVar[str] = "query"

    query: Parts


class PrometheusQuery(PrometheusTerm):
    add: Annotated[tuple[PrometheusTerm, ...], ONE_OR_MORE] = ()
    subtract: Annotated[tuple[PrometheusTerm, ...], ONE_OR_MORE] = ()


class PrometheusSource(Database):
    source: Literal["prometheus"]
    columns: dict[str, PrometheusQuery] = Field(min_length=1)

    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        check_columns(self.columns, MEASURED, further=False)
        return self


def _refuse_all_but(section: Section, *keys: str) -> None:
    if idle := sorted(section.model_dump(exclude_defaults=True).keys() - set(keys)):
        raise ValueError(
            f"{idle[0]} does not apply to Home Assistant, whose statistics state their own "
            f"units and times. Remove it. The settings here are {', '.join(keys)}"
        )


class StatisticTerm(Reading):
    """Home Assistant's sensors, or its external statistics, by their ids."""

    name: Parts

    @model_validator(mode="after")
    def _only_what_applies(self) -> Self:
        _refuse_all_but(self, "name", "scale", "add", "subtract")
        return self


class Statistic(StatisticTerm):
    add: Annotated[tuple[StatisticTerm, ...], ONE_OR_MORE] = ()
    subtract: Annotated[tuple[StatisticTerm, ...], ONE_OR_MORE] = ()


class HomeAssistantSource(Database):
    source: Literal["home-assistant"]
    columns: dict[str, Statistic] = Field(min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        keys = "source", "url", "token", "columns", "since", "recheck_days", "timeout_seconds"
        _refuse_all_but(self, *keys)
        if not (self.token and self.token.get_secret_value()):
            raise ValueError(
                "set token_file or token to a long-lived access token, from the Security tab "
                "of your profile in Home Assistant"
            )
        known = tuple(name for name in MEASURED if name not in WIND_COMPONENTS)
        check_columns(self.columns, known, further=False)
        return self
