"""Whether series that are added up are the parts of a plant, or hold its total among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import structlog

from pvdaemon.config import Site
from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Hourly

log = structlog.get_logger(__name__)


def mismatch(one: Floats, other: Floats) -> float:
    """The mean difference of two series over their mean size. Infinite if they hardly overlap."""
    both = np.isfinite(one) & np.isfinite(other) & ((one != 0) | (other != 0))
    if both.sum() < 4:
        return np.inf
    return float(2 * np.abs(one - other)[both].sum() / (np.abs(one) + np.abs(other))[both].sum())


def total_among(series: Sequence[Floats], tolerance: float = 0.005) -> int | None:
    """Which of three or more series over the same hours is the sum of the others, if any.

    >>> total_among([np.arange(5.0), 3 * np.arange(5.0) + 1, 2 * np.arange(5.0) + 1])
    1
    """
    if len(series) < 3:
        return None
    whole = np.sum(series, axis=0)
    return next((n for n, s in enumerate(series) if mismatch(s, whole - s) < tolerance), None)


def check_parts(parts: Mapping[str, Hourly], site: Site, origin: str) -> None:
    """Refuse a sum of `power_kw`, by the parts' names, that counts the plant twice.

    A part can equal the others by chance, so while the sum fits the nameplate this only warns.
    """
    if len(parts) < 3 or not all(len(part) for part in parts.values()):
        return
    start, end = max(p.start for p in parts.values()), min(p.end for p in parts.values())
    series = [part.between(start, end)["power_kw"] for part in parts.values()]
    if (total := total_among(series)) is None:
        return
    said = f"{origin}: {list(parts)[total]} is the sum of the other parts of columns.power_kw"
    if np.nanmax(series[total]) > 0.6 * site.nominal_kw:
        raise InputError(
            f"{said}, so the plant is counted twice. Name it alone, or only the others"
        )
    log.warning(f"{said}. If it is their total, name it alone")
