"""An export's candidates in order of merit, their units, and the question that lists them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NoReturn

import numpy as np

from pvdaemon.errors import InputError
from pvdaemon.sources.files.proposal.candidates import (
    STILL,
    Candidate,
    Daylight,
    peak_of,
)
from pvdaemon.sources.files.proposal.families import (
    WHOLE,
    Family,
    kind_of,
    likely_units,
)
from pvdaemon.sources.files.proposal.questions import Answer, UndecidedError

SHOWN = 12


def naming(members: Sequence[Candidate]) -> dict[str, Any]:
    """The options that choose these candidates."""
    given: dict[str, Any] = {"power_column": list(dict.fromkeys(m.series.name for m in members))}
    where: dict[str, list[str]] = {}
    for heading, cell in dict.fromkeys(p for m in members for s in m.series.selections for p in s):
        where.setdefault(heading, []).append(cell)
    return given | ({"where": where} if where else {})


def described(family: Family) -> str:
    """Its peak, beside the nameplate."""
    share = family.peak_kw / family.daylight.site.nominal_kw
    return f"peaks near {float(f'{family.peak_kw:.3g}'):,g} kW, {share:.0%} of the nameplate"


def ranked(candidates: Sequence[Candidate], daylight: Daylight) -> list[Candidate]:
    """The likeliest first: by the sun, by heading and unit, and by size."""

    def merit(candidate: Candidate) -> float:
        said, size = candidate.words, 0.0
        if candidate.is_power and (peak := peak_of(candidate.kw)):
            size = 0.5 - min(0.25 * abs(np.log(peak / daylight.expected_kw)), 1)
        named = 0.5 * said.solar + 0.2 * said.telling - bool(said.other)
        foreign = bool(candidate.unit) and not candidate.is_power
        return candidate.sun - min(10 * candidate.night, 1) + named + size - 2 * foreign

    return sorted(candidates, key=lambda c: (c.verdict == STILL, -merit(c)))


class Shortlist:
    """The candidates of one export, and the question that lists them."""

    def __init__(self, candidates: Sequence[Candidate], daylight: Daylight, origin: str) -> None:
        self.candidates, self.daylight, self.origin = candidates, daylight, origin
        self.doubts: list[str] = []

    def ask(self, why: str, *sums: Family, first: Sequence[Answer] = ()) -> NoReturn:
        answers = [*first, *(Answer(f"{s.label}: {described(s)}", naming(s.members)) for s in sums)]
        for candidate in ranked(self.candidates, self.daylight)[:SHOWN]:
            if candidate.verdict == STILL or (candidate.unit and not candidate.is_power):
                continue
            said = [candidate.verdict] if candidate.verdict else []
            said += [described(Family((candidate,), self.daylight))] * candidate.is_power
            text = f"{candidate.label}: {'; '.join(said) or 'follows the sun, and has no unit'}"
            if all(answer.given != naming([candidate]) for answer in answers):
                answers.append(Answer(text, naming([candidate])))
        if not answers:
            found = "; ".join(f"{c.label} {c.verdict}" for c in self.candidates[:SHOWN])
            raise InputError(
                f"{self.origin} holds no power or energy: {found}. Export the plant's output"
            )
        raise UndecidedError(f"{self.origin}: {why}", answers, several=True)

    def with_unit(self, family: Family) -> Family:
        """The family, once all of its members have a unit. It asks if the nameplate cannot tell."""
        bare = [member for member in family.members if not member.is_power]
        for alike in _by_counter(bare):
            sizes, sure = likely_units(alike, self.daylight)
            if not sure:
                share = self.daylight.expected_kw / self.daylight.site.nominal_kw
                answers = [
                    Answer(
                        f"In {unit} it peaks at {size * share:.0%} of the nameplate",
                        naming(family.members) | {"unit": unit},
                    )
                    for unit, size in list(sizes.items())[:3]
                ]
                raise UndecidedError(f"{self.origin}: {family.label} states no unit.", answers)
            for member in alike:
                member.unit = next(iter(sizes))
        return family

    def sized(self, families: list[Family]) -> list[Family]:
        """The families that have a unit or can be given one, of the best evidence there is."""
        told = [family for family in families if family.stated or family.says("telling")]
        if not told:
            rates = [m for family in families for m in family.members if not m.cumulative]
            if len(rates) > 1 or len(families) > len(rates) + 2:
                self.ask(
                    "several columns follow the sun, and none has a telling name or a unit.",
                    first=[Answer(f"All {len(rates)}, added up", naming(rates))] * (len(rates) > 1),
                )
        sized, unsure = [], []
        for family in told or families:
            try:
                self._check_shared_unit(family, told or families)
                sized.append(self.with_unit(family))
            except UndecidedError as question:
                unsure.append((family, question))
        if not sized:
            raise unsure[0][1]
        for family, _ in unsure:
            first = family.members[0]
            rivals = [f for f in sized if place_of(f.members[0]) == place_of(first)]
            if rivals and not any(f.stated and f.size > WHOLE for f in sized):
                self.ask(f"{family.label} has no unit, and may be a part of the plant.")
        direct = [family for family in sized if family.members[0].words.side == "DC"]
        strings = [family for family in sized if family.says("solar")]
        for family in families:
            fed_by = direct or (strings if family.members[0].words.side == "AC" else [])
            if fed_by and family not in sized and _takes_unit_from(reduce(add, fed_by), family):
                sized.append(family)
        return sized

    def _check_shared_unit(self, family: Family, families: list[Family]) -> None:
        """Ask if a family may be power or energy, and its unit depends on what is added to it."""
        first = family.members[0]
        if (
            family.stated
            or first.is_power
            or len(own := likely_units(family.members, self.daylight)[0]) == 3
        ):
            return
        alike = [
            m
            for f in families
            for m in f.members
            if not m.series.unit and kind_of(m) == kind_of(first)
        ]
        sizes, sure = likely_units(alike, self.daylight)
        if len(alike) > len(family.members) and not (sure and next(iter(sizes)) == next(iter(own))):
            self.ask("several columns follow the sun, and may be power or energy.")


def _takes_unit_from(direct: Family, family: Family) -> bool:
    """Give a family with no unit the one in which it is the AC side of a DC power, if any is."""
    if any(member.unit for member in family.members):
        return False
    for unit in [*likely_units(family.members, family.daylight)[0], None]:
        for member in family.members:
            member.unit = unit
        trial = Family(family.members, family.daylight)
        if (
            unit
            and trial.is_like(direct)
            and trial.share_of(direct) < 1
            and trial.wakes_with(direct)
        ):
            return True
    return False


def place_of(candidate: Candidate) -> tuple[bool, str]:
    """What is known of a candidate's kind before its unit is."""
    return candidate.cumulative, candidate.words.side


def _by_counter(members: list[Candidate]) -> list[list[Candidate]]:
    groups = ([m for m in members if m.cumulative == counts] for counts in (False, True))
    return [group for group in groups if group]
