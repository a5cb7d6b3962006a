"""Whether the series that are added up measure the same output twice."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np
import structlog

from pvdaemon.config import Site
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.sums import check_parts, mismatch

log = structlog.get_logger(__name__)

_DC = re.compile(r"(?<![a-z])p?dc(?![a-z])")
_TOTAL = re.compile(r"(?<![a-z])(total|all|gesamt|plant|site)(?![a-z=])")


def check_doubles(
    parts: Mapping[str, Hourly], counters: Collection[str], site: Site, origin: str
) -> None:
    """Refuse a total beside its parts, DC beside AC, and a counter beside its own power.

    `parts` hold `power_kw`, by name, and `counters` names those that are counted. Two halves of a
    plant can be alike by chance, so while their sum fits the nameplate this only warns.
    """
    check_parts(parts, site, origin)
    if len(parts) < 2 or not all(len(part) for part in parts.values()):
        return
    start, end = max(p.start for p in parts.values()), min(p.end for p in parts.values())
    power = {name: part.between(start, end)["power_kw"] for name, part in parts.items()}
    whole = np.sum(list(power.values()), axis=0)
    suspects = [
        ("the DC side", [name for name in parts if _DC.search(name.lower())], 0.12),
        ("a counter", [name for name in parts if name in counters], 0.03),
        ("the total", [name for name in parts if _TOTAL.search(name.lower())], 0.05),
    ]
    for what, names, tolerance in suspects:
        if not 0 < len(names) < len(parts):
            continue
        half = np.sum([power[name] for name in names], axis=0)
        if mismatch(half, whole - half) < tolerance:
            said = f"{origin}: {' and '.join(names[:3])} looks like {what} of the other parts"
            if np.nanmax(whole) > 1.1 * site.nominal_kw:
                raise InputError(
                    f"{said}, and together they exceed the nameplate. Count the plant once in "
                    "columns.power_kw, or correct dc_kw"
                )
            log.warning(f"{said}. If it is, count the plant once in columns.power_kw")
