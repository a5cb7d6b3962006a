"""The parts of the plant, from what the user named or else by choice, and their settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pvdaemon.config.units import unit_name
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.files.proposal.candidates import Candidate, Daylight, candidate_of
from pvdaemon.sources.files.proposal.choice import Chooser
from pvdaemon.sources.files.proposal.families import Family
from pvdaemon.sources.files.proposal.questions import Given
from pvdaemon.sources.files.proposal.shortlist import naming
from pvdaemon.sources.files.proposal.survey import Series, Survey
from pvdaemon.sources.files.table import plain, without_unit
from pvdaemon.sources.sums import check_parts


def _named(series: Sequence[Series], name: str | int, option: str) -> list[Series]:
    """The series of a column, by its heading or its position, as exactly as it can be matched."""
    for same in (
        lambda s: s.name == name,
        lambda s: plain(str(name)) in (plain(str(s.name)), plain(s.heading)),
        lambda s: plain(str(name)) in (plain(without_unit(str(s.name))), str(s.position)),
        lambda s: any(cell == name for selection in s.selections for _, cell in selection),
    ):
        if found := [s for s in series if same(s)]:
            return found
    names = dict.fromkeys(f'"{s.name}"' if isinstance(s.name, str) else str(s.name) for s in series)
    raise InputError(f'{option}: no column of numbers is "{name}". There are {", ".join(names)}')


def settle(
    survey: Survey, daylight: Daylight, given: Given, origin: str
) -> tuple[list[Candidate], Family, list[Candidate]]:
    """All candidates, those that are added up, and those that are subtracted."""
    where = {key: {c.lower() for c in cells} for key, cells in given.get("where", {}).items()}

    def listed(series: Series) -> bool:
        return all(c.lower() in where.get(h, [c.lower()]) for h, c in series.selections[0])

    own = [series for series in survey.series if listed(series)]
    asked = [
        s for name in given.get("power_column", ()) for s in _named(own, name, "--power-column")
    ]
    less = [
        s for name in given.get("subtract", ()) for s in _named(survey.series, name, "--subtract")
    ]
    if not (asked or less) and sum(series.name == "power_kw" for series in own) == 1:
        asked = [series for series in own if series.name == "power_kw"]  # the vocabulary's own
    less = [series for series in less if listed(series)] or less
    added, taken = {id(series) for series in asked}, {id(series) for series in less}
    candidates = []
    for series in survey.series:
        applies = (id(series) in added or not asked) and not (
            id(series) in taken or (not asked and series.unit)
        )
        keys = (
            dict(given)
            if applies
            else {"on_change": given["on_change"]}
            if "on_change" in given
            else {}
        )
        if id(series) in taken or (id(series) in added and len(asked) + len(less) > 1):
            keys = {"scale": _sign(asked, given)} | keys
        vouched = bool(where) and all(heading in where for heading, _ in series.selections[0])
        candidates.append(candidate_of(series, daylight, keys, vouched))
    subtracted = [c for c in candidates if id(c.series) in taken]
    among = [c for c in candidates if (id(c.series) in added if asked else listed(c.series))]
    among = [c for c in among if c not in subtracted]
    chooser = Chooser(among, daylight, origin)
    if asked and all(heading in where for s in asked for heading, _ in s.selections[0]):
        for member in (*among, *subtracted):
            if member.unit and not member.is_power:
                raise InputError(
                    f"{origin}: {member.label} is in {member.unit}, which is neither power nor "
                    "energy. Name another column, or give --unit if the file is wrong"
                )
        chosen = chooser.with_unit(Family(tuple(among), daylight))
        if not subtracted:
            parts = {m.label: Hourly.of(0, {"power_kw": m.kw}) for m in among}
            check_parts(parts, daylight.site, origin)
    else:
        chosen = chooser.choose()
    for member in subtracted:
        member.unit = member.unit if member.is_power else chosen.members[0].unit
    survey.doubts += chooser.doubts
    return candidates, chosen, subtracted


def _sign(asked: Sequence[Series], given: Given) -> float:
    """One scale for columns that the user combines, since a battery's own sign says nothing."""
    negative = bool(asked) and all(np.nansum(series.values) < 0 for series in asked)
    return float(given.get("scale") or (-1 if negative else 1))


def terms_of(members: Sequence[Candidate]) -> list[dict[str, Any]]:
    """As few tables of a column's keys as select exactly these candidates."""
    alike: dict[tuple[object, ...], list[Candidate]] = {}
    for member in members:
        key = member.unit, member.series.unit_varies, member.cumulative, member.scale
        alike.setdefault(key, []).append(member)
    terms = []
    for group in alike.values():
        every = naming(group)
        count = len(every["power_column"]) * math.prod(map(len, every.get("where", {}).values()))
        exact = count == sum(len(member.series.selections) for member in group)
        for some in [group] if exact else [[member] for member in group]:
            names, first = naming(some)["power_column"], some[0]
            term: dict[str, Any] = {"name": names if names[1:] else names[0]}
            if not first.series.unit_varies:
                term["unit"] = unit_name("power_kw", first.unit or "")
            term |= {"cumulative": first.cumulative, "scale": first.scale}
            where = naming(some).get("where", {})
            terms.append(term | {"where": {h: c if c[1:] else c[0] for h, c in where.items()}})
    return terms
