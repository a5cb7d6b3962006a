"""Finding the source that kills the process which reads it, as by using up a container's memory.

Nothing can catch that, so each attempt leaves a mark that only its end removes.
"""

from __future__ import annotations

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pvdaemon.cycle.lineage import digest
from pvdaemon.errors import SourceError
from pvdaemon.sources.contract import Request

DEATHS = 2
"""In a row. One may be a restart or a power cut."""


@contextmanager
def watched(request: Request, key: str) -> Iterator[None]:
    """Raises `SourceError` in place of every other attempt at a source that keeps killing."""
    with ExitStack() as stack:
        deaths, marks = 0, None
        # With another process at it, or on a full disk, this attempt goes unwatched.
        with suppress(OSError):
            assert request.scratch
            path = request.scratch / f"reading-{digest(key)}"
            file = stack.enter_context(path.open("ab", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            deaths = path.stat().st_size
            file.truncate(DEATHS - 1 if deaths >= DEATHS else deaths + 1)
            marks = file
        if marks and deaths >= DEATHS:
            raise SourceError(
                "Reading it hung or killed the process twice, so it was left out this time. It "
                "may need more memory or time than is allowed"
            )
        try:
            yield
        finally:
            if marks:
                marks.truncate(0)
