"""What a source is asked, and what it answers.

A source is a generator function `(settings, Request) -> Iterator[Batch]`. It never touches the
store. Each batch is committed with its cursor before the next is asked for, so a source that fails
halfway resumes where it stopped. It raises `InputError` or `SourceError`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from pvdaemon.config import Site
from pvdaemon.hourly import Hourly


@dataclass(frozen=True)
class Request:
    site: Site
    now: datetime
    """The issue time. Sources take the time from here, never from the clock."""
    live: bool = True
    """False when `now` is replayed, so a provider's current forecast would come from the future."""
    cursor: Mapping[str, Any] = field(default_factory=dict)
    """The last committed batch's cursor. Empty at first, and after the source's settings change."""
    history_from: int | None = None
    """If set, archived forecasts are wanted from this hour. A morning run never waits for them."""
    scratch: Path | None = None
    """A folder that all sites and workers share and that outlives the process, for locks, quota
    counts and caches. Losing it must be harmless."""
    days_ahead: int = 1
    """The days after today that weather is wanted for, and the longest lead to backfill."""
    recent: bool = False
    """Only the newest hours are wanted, as for an intraday update. A source may ignore it."""


@dataclass(frozen=True)
class Batch:
    values: Hourly
    """Measurements replace what is stored over their whole span. Empty moves only the cursor."""
    issued_at: datetime | None = None
    """When a weather forecast became available. None marks an archive of day-ahead forecasts."""
    cursor: Mapping[str, Any] | None = None
    """JSON values for the next `Request`. None keeps the last."""
    lead_days: int = 1
    """For an archive: how many days ahead its forecasts were made."""


@dataclass(frozen=True)
class Feed:
    """One stream of weather forecasts: a file, or one model of a provider."""

    name: str
    """Distinct within the site and stable, since trained models know their inputs by it."""
    key: str
    """Names the stream in the store. Sites with equal keys share its requests and issues."""
    settings: Any
    attribution: str = ""
    link: str = ""
