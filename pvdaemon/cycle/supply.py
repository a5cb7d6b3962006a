"""One of a site's own sources, as the store knows it: its measurements, or a weather file."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pvdaemon.config import Site
from pvdaemon.config.sources import SOLAR
from pvdaemon.cycle.lineage import MEASUREMENTS, digest, measurement_key
from pvdaemon.errors import InputError
from pvdaemon.sources.files.changes import list_files
from pvdaemon.sources.weather import feeds_of
from pvdaemon.store import Store
from pvdaemon.store.editions import Edition

READERS_VERSION = 2
"""Raise it when readers give more or better values for the same data. All is then read anew."""

PLACE_KEYS = {"source", "path", "url", "database", "bucket", "retention_policy"}
DETAIL_KEYS = {
    *("missing_values", "min_coverage", "max_gap_minutes", "drop_skipped_hour"),
    *("encoding", "extra_columns"),
}
"""These decide which readings count, and leave the others as they are."""
ACCESS_KEYS = {
    *("name", "username", "password", "token", "timeout_seconds"),
    *("since", "recheck_days", "window_hours"),
}
"""These change no value."""


@dataclass(frozen=True)
class Supply:
    site: Site
    name: str
    """As the user sees it: `measurements`, or the feed's name."""
    key: str
    """Among cursors and editions."""
    settings: Any
    feed: str | None = None
    """The weather feed's key; None for measurements."""

    @property
    def telling_days(self) -> int:
        """Fewer days of other values are routine. Weather deliveries revise their last few."""
        return 7 if self.feed else 3

    @cached_property
    def edition(self) -> Edition:
        """An empty edition under the present settings."""
        site, source = self.site, self.settings
        clock = getattr(source, "timezone", None)
        manner = source.digest(exclude={*PLACE_KEYS, *DETAIL_KEYS, *ACCESS_KEYS, "columns"})
        plant = site.latitude, site.longitude, None if self.feed else site.nominal_kw
        return Edition(
            self.key,
            number=0,
            place=source.digest(include=PLACE_KEYS),
            manner=digest(manner, site.longitude if clock == SOLAR else clock or site.timezone),
            columns={name: column.digest() for name, column in source.columns.items()},
            details=digest(source.digest(include=DETAIL_KEYS), plant),
        )

    @cached_property
    def cursor_settings(self) -> str:
        """A digest of all that a reader depends on."""
        return digest(
            READERS_VERSION, self.settings.digest(exclude={"name"}), self.edition.settings
        )

    @property
    def format_1_cursor_settings(self) -> str:
        if self.feed:
            return str(self.settings.digest(exclude={"name"}))
        return self.site.digest(exclude={"weather", "models"})


def measurement_supply(site: Site) -> Supply:
    return Supply(site, MEASUREMENTS, measurement_key(site), site.measurements)


def supplies_of(site: Site) -> list[Supply]:
    """Providers are none: their settings are part of their feeds' keys, so nothing can mix."""
    files = [
        Supply(site, feed.name, f"weather:{feed.key}", feed.settings, feed.key)
        for feed in feeds_of(site)
        if feed.settings.source == "file"
    ]
    return [measurement_supply(site), *files] if site.measurements else files


def files_changed(site: Site, store: Store, weather_only: bool = False) -> bool:
    """Whether any of the site's files differs in size or time from when it was last read.

    It parses nothing, so the daemon's process can ask.
    """
    for supply in supplies_of(site):
        if supply.settings.source == "file" and (supply.feed or not weather_only):
            read = store.cursors.get(supply.key, supply.cursor_settings).get("files", {})
            with suppress(InputError, OSError):
                files = list_files(supply.settings.path)
                now = {name: [file.size, file.modified] for name, file in files.items()}
                if read and now != {name: entry[:2] for name, entry in read.items()}:
                    return True
    return False
