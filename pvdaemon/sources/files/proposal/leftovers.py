"""What the candidates that were left out say against a choice: a part, a battery or a load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pvdaemon.config.files import FILE_NAME
from pvdaemon.sources.files.devices import alternates
from pvdaemon.sources.files.proposal import words
from pvdaemon.sources.files.proposal.candidates import (
    AT_NIGHT,
    STILL,
    SUNLESS,
    Candidate,
    against_the_sun,
    correlation,
)
from pvdaemon.sources.files.proposal.families import MOST, WHOLE, Family
from pvdaemon.sources.files.proposal.questions import Answer
from pvdaemon.sources.files.proposal.shortlist import Shortlist, described, naming
from pvdaemon.sources.sums import mismatch


def offer_subtraction(found: Shortlist) -> None:
    """Ask, if a series that runs at night follows the sun once a battery's is taken from it."""
    batteries = [c for c in found.candidates if c.verdict == f"is {words.BATTERY}"]
    answers = []
    for own in found.candidates:
        if own.verdict not in ("", AT_NIGHT) or own.night < 0.002:
            continue
        for battery, sign in ((b, sign) for b in batteries for sign in (-1, 1)):
            scale = battery.factor() / own.factor() if own.is_power and battery.is_power else 1
            rest = own.hourly + sign * scale * battery.scale * battery.hourly
            sun, night = found.daylight.fit(rest)
            if against_the_sun(sun, night) or night > 0.3 * own.night:
                continue
            if sign > 0:
                answers.append(Answer(f"{own.label} plus {battery.label}", naming([own, battery])))
            elif battery.series.selections == own.series.selections:
                given = naming([own]) | {"subtract": [battery.series.name]}
                answers.append(Answer(f"{own.label} less {battery.label}", given))
            else:
                given = naming([own]) | {"subtract": [battery.series.selections[0][-1][1]]}
                answers.append(Answer(f"{own.label} less {battery.label}", given))
    if answers:
        found.ask("the inverter's output seems to include a battery's.", first=answers)


def check_choice(found: Shortlist, chosen: Family) -> None:
    """Ask if the choice may lack a part, hold a battery, be a surplus, or is far too small."""
    first, *others = chosen.members
    templates = {(m.words.template, m.series.unit, m.cumulative) for m in chosen.members}
    for other in found.candidates:
        alike = (other.words.template, other.series.unit, other.cumulative) in templates
        alike = alike and (other.words.telling or other.is_power)
        if alike and other.verdict in (AT_NIGHT, SUNLESS):
            found.ask(f"{other.label} is named like a part, but {other.verdict}.", chosen)
        if alike and other.verdict == STILL:
            found.doubts.append(
                f"{other.label} never changes and is left out. Add it once it runs."
            )
        if not other.verdict and not other.is_power and _may_be_a_part(other, chosen):
            found.ask(f"{other.label} has no unit, and may be a part of the plant.", chosen)
        # A roof can be called "Storage hall".
        misnamed = other.words.other in (words.BATTERY, words.USE, words.GRID, words.SOURCE)
        if misnamed and other.series.unit == first.series.unit and _may_be_a_part(other, chosen):
            other.unit = other.unit or first.unit
            both = chosen + Family((other,), found.daylight)
            found.ask(
                f"{other.label} {other.verdict} by its name, but runs like panels.", chosen, both
            )
        if other.night > 0.015 and not chosen.says("solar") and _take_turns(first, other):
            found.ask(f"{first.label} stops whenever {other.label} runs, as a surplus does.")
    in_files = [m for m in others if FILE_NAME in dict(m.series.selections[0])]
    if any(not mismatch(first.kw, member.kw) for member in in_files):
        found.ask("two files hold the same readings: of one device, or of two equal ones.", chosen)
    if chosen.size < WHOLE and len(first.series.wall) > 1.9 * len(first.times) and not in_files:
        found.ask(
            "every stamp comes twice. If those are two devices, save each one's rows as a file."
        )
    gaps = np.diff(first.times)
    turns = first.values[first.values > 0], gaps[gaps < 3600].astype(float)
    if chosen.size < WHOLE and any(map(alternates, turns)):
        found.ask(
            "the rows alternate, as those of several devices do. If they are, export a column that "
            "tells them apart, or a file for each."
        )
    if not chosen.says("solar"):
        offer_subtraction(found)
    if chosen.size < 0.08:
        found.ask(f"{chosen.label} {described(chosen)}. Check dc_kw and the unit.", chosen)


def _may_be_a_part(other: Candidate, chosen: Family) -> bool:
    """Whether a series, in the unit of what was chosen, behaves as a missing part would."""
    first = chosen.members[0]
    if chosen.size > 0.8 or other.cumulative != first.cumulative:
        return False
    if against_the_sun(other.sun, other.night):
        return False
    alone = Family((replace(other, unit=first.unit),), chosen.daylight)
    if alone.is_like(chosen) and chosen.size > 0.9 * WHOLE:
        return False
    alike = correlation(alone.kw, chosen.kw) > 0.6 and alone.wakes_with(chosen)
    fits = alone.share_of(chosen) > 0.02 and (chosen + alone).size < MOST
    return alike and (fits or (not other.unit and chosen.size < WHOLE))


def _take_turns(one: Candidate, other: Candidate) -> bool:
    """Whether just one of two series runs at each stamp, as a meter's two directions do."""
    if one.cumulative or not np.array_equal(one.times, other.times):
        return False
    return bool(
        ((one.values > 0) != (other.values > 0)).mean() > 0.995 and not (other.values < 0).any()
    )
