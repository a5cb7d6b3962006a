"""How much memory this process may use."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

UNKNOWN_BYTES = 8 << 30
"""Assumed on a system that does not tell."""

GC_THRESHOLD = 20_000
"""New objects between searches for cycles. Python's 700 slows the imports of pandas and torch."""


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's own control group and of each one above it, in versions 1 and 2."""
    groups = ["0::/", "0:memory:/"]
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for line in groups:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        place = PurePosixPath(group.lstrip("/"))
        for folder in (place, *place.parents):
            with suppress(OSError, ValueError):  # no such group here, or "max"
                yield int((mount / folder / name).read_text())


def memory_limit(root: Path = Path("/")) -> int:
    """In bytes: the machine's memory, or less under a container's or a systemd unit's limit."""
    try:
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        machine = UNKNOWN_BYTES
    return min([machine, *_cgroup_limits(root)])
