"""Whether each forecast in service rests on settings since corrected, remembered for a fleet."""

from __future__ import annotations

import weakref
from datetime import date

from pvdaemon.config import Settings, Site
from pvdaemon.config.site import Portfolio
from pvdaemon.cycle.lineage import corrected
from pvdaemon.store import Store


class Marks:
    """The answers of `lineage.corrected` for one run a site, kept until they may have changed.

    Working one out digests the site's settings, which is too slow to do for a thousand sites at
    each scrape. Any thread may ask.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[weakref.ref[Settings], object, bool]] = {}

    def is_corrected(
        self,
        settings: Settings,
        store: Store,
        subject: Site | Portfolio,
        run: tuple[date, str],
        report_stamp: int | None,
    ) -> bool:
        """Whether the run of that day and name is marked. Every reading moves `report_stamp`."""
        sites = subject.sites if isinstance(subject, Portfolio) else (subject,)
        facts = run, report_stamp, [store.changes.revision(site.id) for site in sites]
        kept = self._kept.get(subject.id)
        if kept is None or kept[0]() is not settings or kept[1] != facts:
            marked = run in corrected(subject, store, run[0], run[0])
            kept = self._kept[subject.id] = weakref.ref(settings), facts, marked
        return kept[2]
