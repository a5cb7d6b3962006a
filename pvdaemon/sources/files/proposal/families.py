"""Candidates that are like devices, as one sum with a unit, and how two such sums compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvdaemon.config.units import unit_of
from pvdaemon.hourly import Floats
from pvdaemon.sources.files.proposal.candidates import (
    Candidate,
    Daylight,
    common,
    correlation,
    peak_of,
)
from pvdaemon.sources.files.proposal.words import read_words
from pvdaemon.sources.sums import mismatch

MOST = 1.45
"""Of `Daylight.expected_kw`. No plant makes more."""

WHOLE = 0.62
"""Of `Daylight.expected_kw`. A series that makes this much is not half of the plant."""


@dataclass(frozen=True, eq=False)
class Family:
    """Candidates that are added up."""

    members: tuple[Candidate, ...]
    daylight: Daylight

    def __add__(self, other: Family) -> Family:
        return Family(self.members + other.members, self.daylight)

    @cached_property
    def kw(self) -> Floats:
        return np.asarray(np.sum([member.kw for member in self.members], axis=0))

    @cached_property
    def peak_kw(self) -> float:
        # Parts that are never there together still have a size.
        return peak_of(self.kw) or sum(peak_of(member.kw) for member in self.members)

    @property
    def size(self) -> float:
        """Its peak over the one that is expected of the plant."""
        return self.peak_kw / self.daylight.expected_kw

    @property
    def label(self) -> str:
        first, *others = (member.label for member in self.members)
        return (
            " + ".join([first, *others]) if len(others) < 3 else f"{first} and {len(others)} more"
        )

    def says(self, what: str) -> bool:
        """Whether the words of all members have that flag."""
        return all(getattr(member.words, what) for member in self.members)

    @property
    def stated(self) -> bool:
        return all(member.series.unit for member in self.members)

    @property
    def hours(self) -> int:
        """How many hours of daylight it has."""
        return int((np.isfinite(self.kw) & (self.daylight.elevations[0] > 10)).sum())

    def share_of(self, other: Family) -> float:
        """Its energy over the other's, in the hours that both have."""
        both = common(self.kw, other.kw)
        theirs = other.kw[both].sum()
        return float(self.kw[both].sum() / theirs) if theirs > 0 else self.size / other.size

    def is_like(self, other: Family) -> bool:
        """Whether they may be one power, measured twice or on both sides of the inverter."""
        return 0.85 < self.share_of(other) < 1.18 and correlation(self.kw, other.kw) > 0.9

    def wakes_with(self, other: Family) -> bool:
        """Whether it runs in the other's faint hours, as panels do and a surplus does not."""
        faint = common(self.kw, other.kw) & (other.kw > 0.01 * other.peak_kw)
        faint &= other.kw < 0.08 * other.peak_kw
        if faint.sum() < 3:
            return True
        return bool(self.kw[faint].sum() > 0.6 * self.share_of(other) * other.kw[faint].sum())


def families_of(candidates: Sequence[Candidate], daylight: Daylight) -> list[Family]:
    """Those whose words differ only in a number, a letter or a point of the compass, together."""
    groups: dict[tuple[object, ...], list[Candidate]] = {}
    for candidate in candidates:
        words = candidate.words
        key = kind_of(candidate), words.template, words.total, words.power, candidate.unit is None
        groups.setdefault(key, []).append(candidate)
    return [part for members in groups.values() for part in _apart(members, daylight)]


def _apart(members: list[Candidate], daylight: Daylight) -> list[Family]:
    """The family, with its largest member on its own if that may be a total or a meter."""
    whole = Family(tuple(members), daylight)
    if len(members) < 3 or len({member.unit for member in members}) > 1:
        return [whole]
    largest = max(members, key=lambda member: peak_of(member.hourly))
    rest = [member for member in members if member is not largest]
    names = [read_words(member.label).template for member in (largest, *rest)]
    total = mismatch(largest.hourly, np.sum([member.hourly for member in rest], axis=0)) < 0.03
    # One inverter can be as large as two others, but is then named like them.
    odd_name = names[0] not in names[1:] and (
        total or (len(set(names[1:])) == 1 and "#" in names[1])
    )
    if odd_name or (total and largest.is_power and whole.size > MOST):
        largest.words = largest.words._replace(template=names[0])
        return [Family(tuple(rest), daylight), Family((largest,), daylight)]
    return [whole]


def kind_of(candidate: Candidate) -> tuple[str, str]:
    """What it measures and where. Only candidates of one kind can be parts of one sum."""
    words = candidate.words
    if candidate.cumulative:
        days = (candidate.times[-1] - candidate.times[0]) / 86400
        falls = (np.diff(candidate.values[~np.isnan(candidate.values)]) < 0).sum()
        low = np.nanmedian(candidate.values) < 24 * peak_of(candidate.hourly)
        return (
            f"counter {words.period or ('daily' if low and falls >= days // 2 else '')}",
            words.side,
        )
    if candidate.series.unit or candidate.is_power:
        return "energy" if unit_of("power_kw", candidate.unit).amount else "power", words.side
    return "energy" if words.energy and not words.power else "power", words.side


def likely_units(members: Sequence[Candidate], daylight: Daylight) -> tuple[dict[str, float], bool]:
    """The units that candidates with none may be in, each with the `size` that it gives.

    The likeliest is first. The flag says whether the nameplate leaves no doubt of it.
    """
    first = members[0]
    power, energy = first.words.power, first.words.energy
    names = [] if first.cumulative or (energy and not power) else ["W", "kW", "MW"]
    names += ["Wh", "kWh", "MWh"] if first.cumulative or energy or not power else []
    by_factor = {round(first.factor(name), 9): name for name in reversed(names)}
    sizes = {
        name: sum(peak_of(m.hourly) * m.factor(name) for m in members) / daylight.expected_kw
        for name in by_factor.values()
    }
    sizes = dict(sorted(sizes.items(), key=lambda item: abs(np.log(item[1] or 1e-12))))
    best, *others = sizes.values()
    if len(sizes) == 3:  # a thousand apart
        return sizes, 0.03 < best < 1.2 * MOST
    # A rival that makes the plant look dull is ruled out only by weeks without a brighter day.
    weeks = np.isfinite(first.hourly).sum() > 14 * 12
    rival = any((WHOLE if weeks else 0.15) < size < MOST for size in others)
    return sizes, 0.45 < best < MOST and not rival
