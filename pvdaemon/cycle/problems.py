"""What is wrong with a site's data, as sentences for the page and the API."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from pvdaemon.config import Site
from pvdaemon.cycle.supply import supplies_of
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Hourly
from pvdaemon.scoring.health import only_flagged, size_mismatch
from pvdaemon.store import Store

TOLD_SECONDS = 7 * 86400
"""How long data that was set aside counts as a problem."""
FEWEST_LOST_DAYS = 2
"""A corrected time zone alone moves a few hours out of the first or last day."""


def problems_of(
    site: Site, store: Store, measured: Hourly, at: datetime, newest: Forecast | None
) -> dict[str, str]:
    """By code, those that hold. `measured` has the recent days, and ends with yesterday.

    `newest` is the forecast in service, unless it rests on something since corrected.
    """
    notes = (store.reports.get(site.id, "reading") or {}).get("notes", ())
    found: dict[str, str | None] = {
        "data_set_aside": " ".join(_set_aside(site, store, at)),
        "stray_stamps": " ".join(notes),
    }
    if site.measurements:
        size = np.nan
        if newest and len(newest.basis):
            size = float(newest.basis["size"][0])
        found["size_mismatch"] = size_mismatch(measured, site.nominal_kw, size)
        found["only_flagged"] = only_flagged(measured, site.nominal_kw)
    return {code: sentence for code, sentence in found.items() if sentence}


def _set_aside(site: Site, store: Store, at: datetime) -> list[str]:
    return [
        f"{supply.name}: {edition.lost_days} stored days of edition {edition.number} were set "
        f"aside, since {edition.reason}. That is right after a corrected path, unit or time zone. "
        f"If they were sound, `pvdaemon forget --site {site.id}` shows how to take them back."
        for supply in supplies_of(site)
        for edition in store.editions.of(supply.key)
        if edition.lost_days >= FEWEST_LOST_DAYS
        and at.timestamp() - edition.aside_at < TOLD_SECONDS
    ]
