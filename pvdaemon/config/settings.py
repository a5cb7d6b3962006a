"""The settings of the whole service."""

from __future__ import annotations

from collections import Counter
from datetime import time
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from pvdaemon.config.methods import ModelSettings
from pvdaemon.config.section import Identifier, LocalPath, Section, Url
from pvdaemon.config.site import Group, Portfolio, Site
from pvdaemon.errors import InputError
from pvdaemon.timeline import MOST_DAYS_AHEAD

INTERIM = "interim"
"""The name of a run outside the schedule."""


class Schedule(Section):
    """Site-local times. The run of record is `morning`, or else the earliest."""

    runs: dict[Identifier, time] = Field({"morning": time(9), "update": time(11, 30)}, min_length=1)
    deadline: time = time(11)
    days_ahead: int = Field(1, ge=1, le=MOST_DAYS_AHEAD)
    """The days after today that a run forecasts."""
    intraday_minutes: Literal[15, 30, 60] | None = None
    """The time between intraday updates. None makes none."""

    @property
    def leads(self) -> range:
        """The days that a run forecasts, counted from its own."""
        return range(self.days_ahead + 1)

    @property
    def of_record(self) -> str:
        return "morning" if "morning" in self.runs else min(self.runs, key=self.runs.__getitem__)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(clock.tzinfo for clock in (*self.runs.values(), self.deadline)):
            raise ValueError("times are local to each site. Remove the offset")
        if any(name == INTERIM or "." in name for name in self.runs):
            raise ValueError(f'a run cannot be named "{INTERIM}" or have a dot in its name')
        if self.deadline <= self.runs[self.of_record]:
            raise ValueError(
                f"deadline {self.deadline:%H:%M} is not after the {self.of_record} run. "
                "Set a later deadline"
            )
        return self


class Http(Section):
    listen: str = "127.0.0.1:9750"
    token: SecretStr | None = None

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'"{listen}" is not a host and port such as "127.0.0.1:9750"')
        return listen


class InfluxDB(Section):
    url: Url
    database: str | None = None
    retention_policy: str | None = None
    username: str | None = None
    password: SecretStr | None = None
    bucket: str | None = None
    org: str | None = None
    token: SecretStr | None = None
    timeout_seconds: float = Field(10, gt=0)
    quarter_hours: bool = False
    """Whether forecasts are also written in quarter hours."""

    @model_validator(mode="after")
    def _one_generation(self) -> Self:
        if bool(self.database) == bool(self.bucket):
            raise ValueError("set either database (InfluxDB 1.x) or bucket (1.8, 2.x and 3)")
        return self


class Compute(Section):
    workers: int | None = Field(None, ge=1)
    """Default: one for each core that may be used, as memory allows, and at most 8."""
    dask_scheduler: str | None = None
    forecast_timeout_seconds: float = Field(300, gt=0, le=86_400)
    training_timeout_seconds: float = Field(3600, gt=0, le=86_400)


class Retention(Section):
    """Days to keep."""

    forecast_days: int = Field(730, ge=90, le=36_600)
    history_days: int = Field(1830, ge=90, le=36_600)
    """Of measurements and weather. Never fewer than a site's `models.history_days`."""
    outbox_days: int = Field(90, ge=1, le=36_600)


class Settings(Section):
    state_dir: LocalPath = Field(Path("state"), validate_default=True)
    schedule: Schedule = Schedule()
    http: Http = Http()
    influxdb: InfluxDB | None = None
    compute: Compute = Compute()
    retention: Retention = Retention()
    models: ModelSettings = ModelSettings()
    sites: tuple[Site, ...] = Field(min_length=1)
    groups: tuple[Group, ...] = ()

    @model_validator(mode="after")
    def _distinct_ids(self) -> Self:
        # Ids name folders, and some file systems ignore case.
        ids = [site.id for site in self.sites] + [group.id for group in self.groups]
        counts = Counter(name.lower() for name in ids)
        if repeated := [name for name in ids if counts[name.lower()] > 1]:
            raise ValueError(f'the id "{repeated[-1]}" is used twice. Give each its own')
        return self

    @model_validator(mode="after")
    def _groups_of_sites(self) -> Self:
        known = {site.id for site in self.sites} if self.groups else set()
        for group in self.groups:
            if unknown := [name for name in group.sites if name not in known]:
                raise ValueError(f'group "{group.id}" lists "{unknown[0]}", which is not a site')
            if len(set(group.sites)) < len(group.sites):
                raise ValueError(f'group "{group.id}" lists a site twice. List each once')
            if len({site.timezone for site in self.portfolio(group).sites}) > 1:
                raise ValueError(
                    f'the sites of group "{group.id}" have different time zones, so they share no '
                    "day. Give them one timezone, or split the group"
                )
        return self

    def portfolio(self, group: Group) -> Portfolio:
        wanted = set(group.sites)
        return Portfolio(group.id, tuple(site for site in self.sites if site.id in wanted))

    def select(self, site_id: str | None) -> tuple[Site, ...]:
        """The site of that id, or all of them."""
        sites = tuple(site for site in self.sites if site_id in (None, site.id))
        if not sites:
            known = ", ".join(site.id for site in self.sites[:10])
            raise InputError(f'There is no site "{site_id}". The settings have: {known}')
        return sites
