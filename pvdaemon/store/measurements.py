"""The measurements in use, with their quality flags. They are derived from `editions`."""

from __future__ import annotations

import numpy as np

from pvdaemon.hourly import Hourly
from pvdaemon.store.database import Database
from pvdaemon.store.packing import pack, unpack, unpack_days
from pvdaemon.vocabulary import QUARTERS

HOUR_BITS = 1 << np.arange(24)


class Measurements:
    def __init__(self, database: Database) -> None:
        self._db = database

    def read(self, site: str, start: int, end: int) -> Hourly:
        rows = self._db.rows(
            "SELECT utc_day, names, data FROM measurements"
            " WHERE site = ? AND utc_day BETWEEN ? AND ? ORDER BY utc_day",
            site,
            start // 24,
            (end - 1) // 24,
        )
        return unpack_days(rows, start, end)

    def span(self, site: str) -> tuple[int, int] | None:
        """Hours, to whole UTC days, that enclose all of the site's measurements."""
        first, last = self._db.rows(
            "SELECT (SELECT min(utc_day) FROM measurements WHERE site = ?1),"
            " (SELECT max(utc_day) FROM measurements WHERE site = ?1)",
            site,
        )[0]
        return None if first is None else (first * 24, last * 24 + 24)

    def days(self, site: str) -> list[int]:
        """The UTC days that are stored."""
        query = "SELECT utc_day FROM measurements WHERE site = ?"
        return [day for (day,) in self._db.rows(query, site)]

    def replace(self, site: str, series: Hourly) -> None:
        """Store the series in place of whatever its span held, noting the hours that changed.

        An hour that only gains its quarters is not published again.
        """
        with self._db.transaction():
            stored = self.read(site, series.start // 24 * 24, -(-series.end // 24) * 24)
            merged = stored.spliced(series)
            changed = merged.differs_from(stored).reshape(-1, 24).any(axis=1)
            hourly = {name: merged[name] for name in merged.names if name not in QUARTERS}
            news = stored.assign(hourly).differs_from(stored) if hourly else np.zeros(len(stored))
            for number in np.flatnonzero(changed).tolist():
                start = merged.start + 24 * number
                day, key = merged.between(start, start + 24), (site, start // 24)
                if np.isnan(day.values).all():
                    self._db.execute(
                        "DELETE FROM measurements WHERE site = ? AND utc_day = ?", *key
                    )
                    continue
                self._db.execute(
                    "INSERT INTO measurements VALUES (?, ?, ?, ?, ?)"
                    " ON CONFLICT DO UPDATE SET names = excluded.names, data = excluded.data,"
                    " unpublished = unpublished | excluded.unpublished",
                    *key,
                    *pack(day),
                    int(HOUR_BITS @ news[24 * number : 24 * number + 24]),
                )

    def take_unpublished(self, site: str, end: int) -> list[Hourly]:
        """The hours before `end` that are new or changed since the last call, a day at a time."""
        taken = []
        for day, names, data, bits in self._db.rows(
            "SELECT utc_day, names, data, unpublished FROM measurements"
            " INDEXED BY measurements_unpublished"
            " WHERE site = ? AND unpublished != 0 AND utc_day <= ? ORDER BY utc_day",
            site,
            (end - 1) // 24,
        ):
            series = unpack(day * 24, names, data)
            wanted = (bits & HOUR_BITS != 0) & (series.hours < end)
            if wanted.any():
                values = np.where(wanted[:, None], series.values, np.nan)
                taken.append(Hourly(series.start, series.names, values))
                self._db.execute(
                    "UPDATE measurements SET unpublished = ? WHERE site = ? AND utc_day = ?",
                    bits & ~int(HOUR_BITS[wanted].sum()),
                    site,
                    day,
                )
        return taken
