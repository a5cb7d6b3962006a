"""Settings of measurement and weather files."""

from __future__ import annotations

import codecs
import math
import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from pvdaemon.config.readings import (
    FORECAST,
    MEASURED,
    Column,
    Headings,
    Sampled,
    Text,
    Where,
    check_columns,
)
from pvdaemon.config.section import Identifier, LocalPath

SOLAR = "solar"
"""In place of a time zone: true solar time at the site."""

FILE_NAME = "@file"
"""In `where`, in place of a heading: the file's name, matched as a glob."""


def zone_named(name: str) -> tzinfo:
    """A zone by its name, or a fixed offset such as "+01:00" or "UTC-7"."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.I):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'"{name}" is not a time zone. Use a name such as "Europe/Rome", '
            f'an offset such as "+01:00", or "{SOLAR}"'
        ) from None


class FileSource(Sampled):
    source: Literal["file"]
    path: LocalPath
    time_column: Headings = Field((), max_length=5)
    timezone: str | None = None
    columns: dict[str, Column] = Field(default_factory=dict)
    where: Where = Field(default_factory=dict)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing_values: tuple[Text, ...] = ()
    drop_skipped_hour: bool = False
    heading_row: int | None = Field(None, ge=0, le=100_000)
    """From 1, or 0 if there are no headings."""
    ignore_offsets: bool = False
    """Read the stamps on the clock of `timezone`, whatever offset they give."""

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if len(self.time_column) == 3:
            raise ValueError(
                "time_column is one column, a date and a time, or year, month, day, hour and minute"
            )
        for term in [Column(), *(t for column in self.columns.values() for t in column.terms())]:
            if len(set(term.name)) < len(term.name):
                raise ValueError(
                    "name lists a column twice. Tell repeated headings apart by position"
                )
            lists = [v for v in (self.where | term.where).values() if not isinstance(v, str)]
            if any(len({cell.lower() for cell in cells}) < len(cells) for cells in lists):
                raise ValueError("where lists a value twice, which would count it twice")
            if math.prod(map(len, lists)) > 1000:
                raise ValueError("where lists over 1,000 devices. Export their total")
        return self

    @field_validator("timezone")
    @classmethod
    def _known_clock(cls, name: str | None) -> str | None:
        if name not in (None, SOLAR):
            zone_named(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "ascii")  # refuses codecs that are not for text
            return name and codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding such as "cp1252"') from None


class MeasurementFile(FileSource):
    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        check_columns(self.columns, MEASURED, further=False)
        return self


class WeatherFile(FileSource):
    name: Identifier | None = None
    issued_at_column: str | None = None
    extra_columns: bool = True

    @model_validator(mode="after")
    def _known_columns(self) -> Self:
        check_columns(self.columns, FORECAST, further=True)
        return self
