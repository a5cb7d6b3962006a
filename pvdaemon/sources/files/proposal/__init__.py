"""Settings for an unknown export, worked out from its contents, the sun and the nameplate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from pvdaemon.config import Site
from pvdaemon.config.files import MeasurementFile
from pvdaemon.config.problems import explain
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Request
from pvdaemon.sources.files import read_measurement_file
from pvdaemon.sources.files.proposal.candidates import Candidate, Daylight, peak_of
from pvdaemon.sources.files.proposal.clock import ClockFinder, edge_label, usual_clocks
from pvdaemon.sources.files.proposal.families import MOST, WHOLE, Family
from pvdaemon.sources.files.proposal.parts import settle, terms_of
from pvdaemon.sources.files.proposal.questions import COLUMN_KEYS, Given
from pvdaemon.sources.files.proposal.shortlist import described, ranked
from pvdaemon.sources.files.proposal.survey import Survey, finds_headings, take_survey
from pvdaemon.sources.files.records import too_coarse
from pvdaemon.sources.joining import joined
from pvdaemon.sources.resampling import LONGEST_STEP
from pvdaemon.sources.sums import mismatch
from pvdaemon.timeline import now


@dataclass
class Proposal:
    settings: dict[str, Any] = field(default_factory=dict)
    """Keys of [sites.measurements], besides `source` and `path`."""
    reasons: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    chosen: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """A line for each candidate, the likeliest first."""
    values: Hourly = field(default_factory=Hourly.empty)
    """What the settings read."""

    def add(self, key: str, value: Any, reason: str) -> None:
        self.settings[key], self.reasons[key] = value, reason


def propose(pattern: Path, site: Site, given: Given | None = None) -> Proposal:
    """Settings that have been tried on the file or glob. What is `given` is kept.

    Raises `UndecidedError` where the evidence is weak.
    """
    given = given or {}
    keys = {key: value for key, value in given.items() if key not in COLUMN_KEYS}
    trial = {
        "columns.power_kw": {k: given[k] for k in ("unit", "cumulative", "scale") if k in given}
    }
    _source(pattern, keys | trial)
    # A battery in rows of its own lies outside of `where`, which is then applied afterwards.
    rows = {key: value for key, value in keys.items() if key != "where" or "subtract" not in given}
    survey = take_survey(_source(pattern, rows), site, int(now().timestamp()))
    gaps = (np.diff(np.unique(series.wall)).astype(float) for series in survey.series)
    steps = [float(np.median(own)) for own in gaps if len(own)]
    if not steps:
        raise InputError(f"{pattern} has too few readings. Export at least a whole day")
    if min(steps) > LONGEST_STEP and not {"on_change", "max_gap_minutes"} & set(given):
        raise too_coarse(pattern, min(steps))

    stated = "UTC" if survey.absolute else given.get("timezone") or survey.clock
    clocks = [stated] if stated else usual_clocks(site)
    daylight = Daylight(site, survey.series, clocks)
    proposal = Proposal(doubts=survey.doubts)
    for key, (value, reason) in survey.settings.items():
        proposal.add(key, value, reason)
    candidates, chosen, subtracted = settle(survey, daylight, given, str(pattern))
    _propose_time(proposal, survey, given, clocks, candidates, chosen, subtracted)
    _propose_column(proposal, chosen, subtracted)
    for key, value in keys.items():
        if key != "where" and (key != "missing_values" or key not in proposal.settings):
            single = key == "time_column" and len(value) == 1
            proposal.add(key, value[0] if single else value, "")
        elif key == "missing_values":
            proposal.settings[key] = [*value, *proposal.settings[key]]
    used = (*chosen.members, *subtracted)
    proposal.chosen = [f"{c.label} in {c.unit}" + ", subtracted" * (c in subtracted) for c in used]
    proposal.left_out = [
        f"{c.label} {c.verdict or 'was not asked for'}"
        for c in ranked(candidates, daylight)
        if c not in used
    ]
    _read_back(proposal, pattern, site, "heading_row" in given)
    if not subtracted and not 0.7 < peak_of(proposal.values["power_kw"]) / chosen.peak_kw < 1.4:
        raise InputError(
            f"{pattern}: {chosen.label} {described(chosen)}, but does not when all of the export "
            "is read. Check that its files and sections are alike, or give fewer of them"
        )
    return proposal


def _source(pattern: Path, settings: Given) -> MeasurementFile:
    table = {key: value for key, value in settings.items() if key != "columns.power_kw"}
    if column := settings.get("columns.power_kw"):
        table["columns"] = {"power_kw": column}
    try:
        return MeasurementFile.model_validate({"source": "file", "path": pattern, **table})
    except ValidationError as failure:
        said = explain(failure, lambda keys: ("", keys[3:]), ("sites", 0, "measurements"))
        raise InputError(said.replace("\n: ", "\n").removeprefix(": ")) from None


def _label_by_counter(chosen: Family, candidates: Sequence[Candidate]) -> str | None:
    """The label under which a power agrees with its own counter, which has no label to doubt."""
    counters = [c for c in candidates if c.cumulative and c.is_power and not c.words.other]
    for member in chosen.members[:3]:
        for counter in counters[:30]:
            if not Family((counter,), chosen.daylight).is_like(Family((member,), chosen.daylight)):
                continue
            misses = {}
            for label in ("start", "end", "instant"):
                means = member.means(chosen.daylight, label)
                both = np.isfinite(means + counter.hourly)
                misses[label] = mismatch(
                    means / means[both].sum(), counter.hourly / counter.hourly[both].sum()
                )
            best, second, _ = sorted(misses, key=misses.__getitem__)
            if misses[best] < 0.7 * misses[second]:
                return best
    return None


def _propose_time(
    proposal: Proposal,
    survey: Survey,
    given: Given,
    clocks: list[str],
    candidates: Sequence[Candidate],
    chosen: Family,
    subtracted: Sequence[Candidate],
) -> None:
    first = max(chosen.members, key=lambda member: (not member.cumulative, len(member.times)))
    wall, kw = first.rates()
    if len(wall) < 3:
        raise InputError(f"{first.label} has too few readings. Export at least a whole day")
    for other in (*chosen.members, *subtracted):
        if (
            other is not first
            and other.cumulative == first.cumulative
            and len(rates := other.rates()[1])
        ):
            kw = kw + np.interp(wall, other.rates()[0], rates) * (-1 if other in subtracted else 1)
    label, why = given.get("label"), ""
    if first.cumulative:
        label = "end"
    elif not label and survey.label:
        label, why = survey.label
    elif not label and first.on_change:
        label = "start"
    counted = None if label else _label_by_counter(chosen, candidates)
    hints = list(filter(None, [counted, edge_label(first.times, first.step)]))
    finder = ClockFinder(wall, kw, first.step, chosen.daylight.site, hints)
    settled = "ignore_offsets" in given if survey.absolute else "timezone" in given
    if survey.absolute and "timezone" in given and "ignore_offsets" not in given:
        raise InputError(
            "The stamps give their own offsets, so --file-timezone has no effect. Add "
            "--ignore-offsets if those are wrong, or else leave it out"
        )
    fit = finder.choose(
        clocks, label, settled, {"ignore_offsets": False} if survey.absolute else {}
    )
    proposal.doubts += finder.doubts
    if not survey.absolute:
        said = f"puts the middle of the day {fit.miss:.0f} min from solar noon"
        proposal.add("timezone", fit.clock, said if fit.days else "")
    if fit.padded:
        proposal.add("drop_skipped_hour", True, "the file has rows in the hour that spring skips")
    if not first.cumulative:
        why = "so the power agrees with its counter" if fit.label == counted else why
        proposal.add("label", fit.label, why or "the point of its interval that a stamp marks")
    if any(member.on_change for member in chosen.members):
        proposal.add("on_change", True, "the steps are irregular, and no value repeats")


def _propose_column(proposal: Proposal, chosen: Family, subtracted: Sequence[Candidate]) -> None:
    (first, *added), less = terms_of(chosen.members), terms_of(subtracted)
    defaults: dict[str, Any] = {"cumulative": False, "scale": 1, "where": {}}
    if first["where"] and all(term["where"] == first["where"] for term in (*added, *less)):
        proposal.add("where", first["where"], "")
        defaults["where"] = first["where"]
    column = {key: value for key, value in first.items() if defaults.get(key) != value}
    for key, terms in (("add", added), ("subtract", less)):
        own = [
            {k: v for k, v in term.items() if k in ("name", "unit") or first[k] != v}
            for term in terms
        ]
        column |= {key: own} if own else {}
    proposal.add("columns.power_kw", column, "" if subtracted else described(chosen))
    used = (*chosen.members, *subtracted)
    texts = dict.fromkeys(word for member in used for word in member.series.words_in_cells)
    marks = dict.fromkeys(mark for member in used for mark in member.sentinels)
    if (texts or marks) and len(texts) <= 10:
        proposal.add("missing_values", [*texts, *marks], "cells that hold no reading")
    if chosen.size > MOST:
        proposal.doubts.append(f"The output {described(chosen)}. Check the unit, and dc_kw.")
    elif chosen.size < WHOLE and not subtracted:
        proposal.doubts.append(
            f"The output {described(chosen)}. Unless those days were dull, an inverter is missing "
            "from the export, or the unit or dc_kw is wrong."
        )
    if chosen.members[0].words.side == "DC":
        proposal.doubts.append("This is DC power, a few percent more than the inverter gives.")
    best = max(Family((member,), chosen.daylight).hours for member in chosen.members)
    if chosen.hours < 0.9 * best:
        proposal.doubts.append(
            f"In {1 - chosen.hours / best:.0%} of the hours of daylight a part is silent, so "
            "those are missing."
        )


def _read_back(proposal: Proposal, pattern: Path, site: Site, keep_row: bool) -> None:
    """Read the export as the daemon will. `heading_row` stays only if it is needed."""

    if not keep_row and "heading_row" in proposal.settings:
        settings = {key: value for key, value in proposal.settings.items() if key != "heading_row"}
        if finds_headings(_source(pattern, settings), proposal.settings["heading_row"]):
            proposal.settings = settings
    source = _source(pattern, proposal.settings)
    proposal.values = joined(read_measurement_file(source, Request(site, now())))
    if not proposal.values.has("power_kw"):
        raise InputError(
            f"{pattern}: no hour has enough readings of {' and '.join(proposal.chosen[:3])}. "
            "Set on_change, max_gap_minutes or min_coverage, or name other columns"
        )
