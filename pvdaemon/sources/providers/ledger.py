"""What all workers must know about a provider: quota spent, and whether it is down.

This is about real requests, so it runs on the real clock even while the issue time is replayed.
"""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import structlog
from filelock import FileLock

from pvdaemon.errors import SourceError
from pvdaemon.sources.contract import Request
from pvdaemon.timeline import iso

log = structlog.get_logger(__name__)

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
BACKFILL_SHARE = 0.5
"""The rest of every window is kept for current forecasts."""
LONG_LEAD_SHARE = 0.25
"""Of an hour's, a day's or a month's quota. Beyond it, only day-ahead archives are backfilled."""
WAITS = {"second": 60, "minute": 3}
"""How often a request waits for such a window to end. It waits for no longer one."""


def _path(scratch: Path, name: str) -> Path:
    return scratch / "providers" / hashlib.sha256(name.encode()).hexdigest()[:16]


@contextmanager
def turn(scratch: Path | None, name: str, seconds: float) -> Iterator[None]:
    """One worker at a time. A lock that cannot be had is no reason to go without weather."""
    with ExitStack() as stack:
        if scratch is not None:
            with suppress(OSError):  # filelock's Timeout is one
                path = _path(scratch, name).with_suffix(".lock")
                path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(path, timeout=seconds))
        yield


@contextmanager
def _page(scratch: Path | None, name: str) -> Iterator[dict[str, Any]]:
    """Shared values to read and change. They start afresh if their file is lost or damaged."""
    if scratch is None:
        yield {}
        return
    path = _path(scratch, name).with_suffix(".json")
    with turn(scratch, name, 10):
        try:
            page = dict(json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError):
            page = {}
        before = json.dumps(page)
        yield page
        if (after := json.dumps(page)) != before:
            with suppress(OSError):
                path.with_suffix(".new").write_text(after)
                path.with_suffix(".new").replace(path)


def window_end(window: str, now: float) -> float:
    """Providers clear their counters on the UTC calendar."""
    if window == "month":
        first = datetime.fromtimestamp(int(now // 86400) * 86400, UTC).replace(day=1)
        return (first + timedelta(32)).replace(day=1).timestamp()
    return (now // SECONDS[window] + 1) * SECONDS[window]


def stamp(seconds: float) -> str:
    return iso(datetime.fromtimestamp(seconds, UTC))


def wait_past_the_hour(seconds: float, provider: str) -> None:
    """Return once the UTC hour is this old."""
    if (left := seconds - time.time() % 3600) > 0:
        log.info(f"waiting, as {provider} asks for no requests on the hour", seconds=round(left))
        time.sleep(left)


@dataclass(frozen=True)
class Quota:
    name: str
    limits: Mapping[str, float]
    """By window, shortest first."""
    serial: bool = False
    """The provider serves one request at a time."""

    def spend(
        self, scratch: Path | None, cost: float, backfill: bool, long_lead: bool = False
    ) -> None:
        """Book a request. Waits for a second or a minute to end, and for nothing longer."""
        for waits in count():
            if (window := self._book(scratch, cost, backfill, long_lead)) is None:
                return
            end = window_end(window, time.time())
            if waits >= WAITS.get(window, 0):
                break
            time.sleep(max(end - time.time(), 0) + 0.05)
        what = "The backfill's share of the quota" if backfill else "The quota"
        raise SourceError(
            f"{what} of {self.name} is used up for this {window}. It resumes at {stamp(end)}"
        )

    def _book(
        self, scratch: Path | None, cost: float, backfill: bool, long_lead: bool
    ) -> str | None:
        """None if booked, or else the longest window that is full."""
        now = time.time()
        with _page(scratch, f"quota {self.name}") as page:
            full = None
            for window, limit in self.limits.items():
                end, old = window_end(window, now), page.get(window, {})
                if old.get("end") != end:
                    page[window] = {
                        "end": end,
                        "live": 0,
                        "backfill": 0,
                        "last": old.get("live", 0),
                    }
                spent = page[window]
                # A fleet that needed more than half last time will need it again.
                share = min(BACKFILL_SHARE * limit, limit - 1.2 * spent["last"])
                if long_lead and window not in WAITS:
                    share = min(share, LONG_LEAD_SHARE * limit)
                if spent["live"] + spent["backfill"] + cost > limit or (
                    backfill and spent["backfill"] + cost > share
                ):
                    full = window
            if full is None:
                for window in self.limits:
                    page[window]["backfill" if backfill else "live"] += cost
            return full


@dataclass(frozen=True)
class CoolOff:
    """Spares a fleet's other sites the timeouts that one has just sat through."""

    request: Request
    address: str

    def check(self) -> None:
        with _page(self.request.scratch, f"down {self.address}") as page:
            if "seconds" not in page:
                return
            waited = time.time() - page["since"]
            same_run = abs(self.request.now.timestamp() - page["run"]) < page["seconds"]
            if same_run and 0 <= waited < page["seconds"]:
                until = stamp(page["since"] + page["seconds"])
                raise SourceError(f"{page['reason']} (not asked again before {until})")

    def start(self, reason: str, seconds: float, after_failures: int = 1) -> None:
        with _page(self.request.scratch, f"down {self.address}") as page:
            page["failures"] = page.get("failures", 0) + 1
            if page["failures"] >= after_failures:
                run = self.request.now.timestamp()
                page.update(reason=reason, seconds=seconds, since=time.time(), run=run)

    def end(self) -> None:
        with _page(self.request.scratch, f"down {self.address}") as page:
            page.clear()
