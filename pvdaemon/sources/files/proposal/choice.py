"""Which of an export's candidates make up the plant's output, or else what to ask.

Like devices are added up. Of a total and its parts, or of one power measured twice, one is kept.
Whatever is then left over and could be a further part of the plant is a question.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from operator import add

import numpy as np

from pvdaemon.errors import InputError
from pvdaemon.sources.files.proposal import words
from pvdaemon.sources.files.proposal.candidates import (
    AT_NIGHT,
    STILL,
    SUNLESS,
    Candidate,
    against_the_sun,
)
from pvdaemon.sources.files.proposal.families import (
    MOST,
    WHOLE,
    Family,
    families_of,
    kind_of,
)
from pvdaemon.sources.files.proposal.leftovers import check_choice, offer_subtraction
from pvdaemon.sources.files.proposal.questions import UndecidedError
from pvdaemon.sources.files.proposal.shortlist import Shortlist
from pvdaemon.sources.sums import mismatch

OTHER_WEATHER = 0.12
"""Series that differ by this share at the same size are two plants, or a plant and a forecast."""


class Chooser(Shortlist):
    """Chooses among candidates, and sets the verdicts of those that it leaves out."""

    def choose(self) -> Family:
        families = self.sized(families_of(self._eligible(), self.daylight))
        kinds: dict[tuple[str, str], list[Family]] = {}
        for family in families:
            kinds.setdefault(kind_of(family.members[0]), []).append(family)
        sums, open_questions = [], []
        for (_, side), alike in kinds.items():
            try:
                sums.append(self._sum_of(alike))
            except UndecidedError as question:
                open_questions.append((side, question))
        possible = [family for family in sums if family.size < MOST * (1 + 0.15 * family.stated)]
        settled = any(family.size > WHOLE for family in possible)
        for side, asked in open_questions:
            if not (settled and side in ("DC", "phase")):
                raise asked
        if not possible and np.isnan(sums[0].kw).all():
            raise InputError(
                f"{self.origin}: {sums[0].label} never run together, as when an inverter is "
                "replaced. Export each period as a file with one heading, and give their glob"
            )
        if not possible:
            self.ask("the readings are more than the nameplate can give. Check dc_kw.", *sums)
        largest = max(possible, key=lambda family: family.size)
        # An inverter loses a few percent. A sum that is smaller still lacks a part.
        least = 0.85 if largest.members[0].words.side == "DC" else 0.92
        whole = [family for family in possible if family.share_of(largest) > least]
        most = max(family.hours for family in whole)
        chosen = max(whole, key=lambda f: (f.hours >= 0.9 * most, *_preference(f, largest)))
        for other in sums:
            if other is not chosen:
                self._explain(other, chosen)
        check_choice(self, chosen)
        for candidate in self.candidates:
            unused = "is like a part of what was chosen" if candidate.is_power else "has no unit"
            candidate.verdict = "" if candidate in chosen.members else candidate.verdict or unused
        return chosen

    def _eligible(self) -> list[Candidate]:
        if eligible := [c for c in self.candidates if not c.verdict]:
            return eligible
        offer_subtraction(self)
        # On a clock that is hours from any of the site's, the question is the clock.
        astray = [c for c in self.candidates if c.verdict in (AT_NIGHT, SUNLESS) and c.words.solar]
        eligible = [
            c for c in astray if not against_the_sun(*self.daylight.fit_on_any_clock(c.hourly))
        ]
        fed = [c for c in self.candidates if c.verdict == f"is {words.FEED_IN}"]
        used = [c for c in self.candidates if c.words.other == words.USE or c.verdict == AT_NIGHT]
        if (
            not eligible
            and fed
            and all(c.verdict == STILL and not np.nanmax(c.values) for c in used)
        ):
            low = np.abs(self.daylight.elevations[0] - 4) < 3
            eligible = [
                c
                for c in fed
                if not against_the_sun(c.sun, c.night)
                and (c.hourly[low] > 0).sum() >= 0.8 * np.isfinite(c.hourly[low]).sum()
            ]
            self.doubts.append(
                "This is what was fed into the grid. It is the plant's output only if nothing is "
                "used on the site."
            )
        if not eligible:
            self.ask("no column is clearly the output of panels.")
        for candidate in eligible:
            candidate.verdict = ""
        return eligible

    def _sum_of(self, families: list[Family]) -> Family:
        """The plant, from families of one kind."""
        rest = sorted(families, key=lambda family: family.size)
        if any(family.stated and 0.75 < family.size < MOST for family in rest):
            for family in [family for family in rest if not family.stated]:
                _leave(family, "states no unit, and the plant is whole without it")
                rest.remove(family)
        while len(rest) > 1 and (twins := self._twins(rest)):
            one, others = twins
            parts = reduce(add, others)
            kept, left = (one, parts) if _is_better(one, parts) else (parts, one)
            _leave(left, f"is the same power as {kept.label}")
            rest = [family for family in rest if family is not one and family not in others]
            rest = sorted([*rest, kept], key=lambda family: family.size)
        *smaller, largest = rest
        for family in smaller:
            if not family.says("solar") and not family.wakes_with(largest):
                _leave(family, "starts later than the panels, as a surplus does")
                rest.remove(family)
        if len(rest) == 1:
            return largest
        every = reduce(add, rest)
        if largest.size > WHOLE and (largest.says("total") or every.size > MOST):
            if any(family.size > MOST for family in rest) or not largest.says("telling"):
                self.ask("the columns add up to more than the nameplate can give.", largest)
            rival = rest[-2]
            if rival.size > WHOLE and (rival.says("total") or not largest.says("total")):
                self.ask("several columns could each be the whole plant.", *rest[::-1])
            for family in rest[:-1]:
                _leave(family, f"is smaller than {largest.label}, which fits the nameplate")
            return largest
        named = all(m.words.solar or m.words.inverter for m in every.members)
        unnamed = not any(m.words.solar or m.words.inverter for m in every.members)
        alike = len({(m.words.power, m.words.energy) for m in every.members}) == 1
        fits = alike and every.size > WHOLE and largest.size < 0.75
        # "Solar" is no part beside "Solar, other words", and "PV" none beside "Inverter".
        texts = [set(family.members[0].words.template.split()) for family in rest]
        peers = len({(f.says("solar"), f.says("inverter")) for f in rest}) == 1
        peers = peers and not any(one < other for one in texts for other in texts)
        summed = fits if unnamed else named and (fits or (peers and largest.size < 0.8))
        if every.size > MOST or largest.says("total") or not summed:
            self.ask("it is not clear which columns are parts of the plant.", every, *rest[::-1])
        return every

    def _twins(self, families: list[Family]) -> tuple[Family, Sequence[Family]] | None:
        """A family, and the others whose sum is the same power."""
        counts = range(len(families) - 1, 0, -1) if len(families) < 9 else (len(families) - 1, 2, 1)
        for one, others in (
            (one, others)
            for count in counts
            for one in families[::-1]
            for others in combinations([f for f in families if f is not one][:20], count)
        ):
            parts = reduce(add, others)
            apart = mismatch(one.kw, parts.kw)
            if not (one.is_like(parts) if len(others) == 1 else apart < 0.02):
                continue
            exact = apart < 0.005 and len(one.members) + len(parts.members) > 2
            named = one.says("total") != parts.says("total")
            every = reduce(add, families)
            if exact and one.size < WHOLE < every.size < MOST and not named:
                self.ask("one column equals the sum of others, or is a part like them.", one, every)
            alone = min(one.size, parts.size) > WHOLE
            if alone and mismatch(one.kw, one.share_of(parts) * parts.kw) > OTHER_WEATHER:
                self.ask("several columns could each be the whole plant.", one, parts)
            if exact or named or every.size > MOST or alone:
                return one, others
            if one.wakes_with(parts) and parts.wakes_with(one) and one.size > 0.6 * every.size / 2:
                self.ask("two columns are the same power, or two equal parts.", one, every)
        return None

    def _explain(self, other: Family, chosen: Family) -> None:
        """Leave out a sum of another kind, unless it may be a further part of the plant."""
        share, side = other.share_of(chosen), other.members[0].words.side
        both = chosen + other
        if share > 0.85:
            numbers = [
                {n for m in f.members for n in re.findall(r"\d+", m.label)} for f in (chosen, other)
            ]
            named = not any(isinstance(m.series.name, int) for m in both.members)
            apart = named and all(numbers) and not numbers[0] & numbers[1]
            names = [
                {w for m in f.members for w in words.proper_names(m.label)} for f in (chosen, other)
            ]
            apart = apart or bool(named and names[0] - names[1] and names[1] - names[0])
            if apart and share < 1.18 and chosen.size < WHOLE:
                self.ask("two columns are the same power, or two equal parts.", chosen, both)
            same = f"is the same power as {chosen.label}"
            _leave(other, same if share < 1.18 else "is more than the nameplate can give")
            return
        if len({m.words.template for m in chosen.members}) > 1 and other.size > 0.8 * WHOLE:
            self.ask("it is not clear which columns are parts of the plant.", chosen, other)
        known = [
            c
            for c in self.candidates
            if c.is_power and c not in other.members and not c.words.other
        ]
        repeated = all(
            any(
                Family((m,), self.daylight).is_like(Family((c,), self.daylight)) for c in known[:50]
            )
            for m in other.members[:50]
        )
        # Panels on a battery's own charger are DC and yet a further part.
        inside = side == "phase" or (
            side == "DC" and chosen.size > 0.75 and "#" in other.members[0].words.template
        )
        within = inside or (chosen.says("total") and not chosen.members[0].cumulative)
        if not (repeated or within or both.size > MOST or not other.wakes_with(chosen)):
            self.ask(f"{other.label} may be a further part of the plant.", chosen, both)
        _leave(other, f"is a part of {chosen.label}")


def _leave(family: Family, why: str) -> None:
    for member in family.members:
        member.verdict = why


def _preference(family: Family, largest: Family) -> tuple[object, ...]:
    """Among sums of the whole plant: AC over DC, then the surer unit, then power over energy."""
    measure, side = kind_of(family.members[0])
    after_losses = family.share_of(largest) < 0.98 and family.wakes_with(largest)
    surer = family.stated, {"AC": 3, "": 2, "phase": 1, "DC": 0}[side]
    return (
        side != "DC",
        after_losses,
        *surer,
        measure == "power",
        measure == "energy",
        family.says("solar"),
        "daily" not in measure,
    )


def _is_better(one: Family, other: Family) -> bool:
    """Of two sums of the same power, whether to keep the first."""
    if abs(one.share_of(other) - 1) < 0.01:
        # Where a part is silent a portal's total is low, and the sum of the parts is missing.
        fewer, more = sorted((one, other), key=lambda family: len(family.members))
        parts = len(more.members) > len(fewer.members) and more.says("telling")
        silent = parts and 0.5 * fewer.hours < more.hours < fewer.hours
        by_hours = max((fewer, more), key=lambda f: (f.hours, f.says("solar")))
        return one is (more if silent else by_hours)
    smaller, larger = (one, other) if one.share_of(other) < 1 else (other, one)
    # The smaller is the inverter's AC side, unless it is a surplus or only some of the parts.
    partial = len(smaller.members) > 1 and larger.says("total")
    sound = smaller.says("telling") >= larger.says("telling") and smaller.wakes_with(larger)
    return one is (smaller if sound and not partial else larger)
