"""Which of a source's earlier editions stay in use beside the one that is being read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pvdaemon.cycle.supply import Supply
from pvdaemon.hourly import Hourly
from pvdaemon.quality.agreement import displaced, main_column, overlaps, quantities, usual_peak
from pvdaemon.quality.leaps import ABOVE_NAMEPLATE, LEAP
from pvdaemon.store.editions import ALL, Edition, Editions

TOLERANCE = 0.05
"""Two meters of one plant differ by less, and so does a provisional value from a final one."""
SAME_DATA_TOLERANCE = 0.02
"""For the same data read in another manner."""
MOST, NEARLY_ALL = 0.5, 0.8
"""The share of hours that must differ: under other settings, and under the same."""
SIZE_DAYS = 60


def judged(supply: Supply, kept: Editions, editions: Sequence[Edition], at: int) -> list[Edition]:
    """The editions, each earlier one with the columns that are to be set aside, and why."""
    current, *earlier = editions
    result, present, days = [current], kept.columns(current), kept.days(current)
    for edition in earlier:
        if not edition.reinstated:
            aside, reason, proven = _verdict(supply, kept, edition, result, present)
            edition = replace(
                edition,
                aside=aside,
                reason=reason,
                proven=proven,
                aside_at=edition.aside_at if aside == edition.aside else at,
                lost_days=len(kept.days(edition) - days) if aside else 0,
            )
        result.append(edition)
    return result


def _verdict(
    supply: Supply, kept: Editions, old: Edition, later: Sequence[Edition], present: set[str]
) -> tuple[tuple[str, ...], str, bool]:
    """The columns to set aside, the reason, and whether more readings could not change it."""
    current, names = later[0], quantities(sorted(kept.columns(old)))
    main = main_column(names)
    agrees: dict[str, bool] = {}
    for other in sorted(later, key=lambda edition: bool(edition.aside)):
        for name, same in _compared(supply, kept, old, other, names).items():
            if other.uses(name):
                agrees.setdefault(name, same)
            elif same:
                agrees.setdefault(name, False)
    differing = {name for name, same in agrees.items() if not same}
    if main in differing and not (
        _only_its_end_leapt(kept, old, current) or _source_leapt(supply, kept, old, current)
    ):
        return (ALL,), f"its {main} disagrees with what the source gives now", True
    differing.discard(main or "")

    reread = {
        name
        for name in names
        if name not in agrees
        and old.place == current.place
        and (
            old.columns.get(name) != current.columns.get(name)
            or (old.manner != current.manner and main not in agrees)
        )
    }
    if main in reread and main in present:
        return (ALL,), "it was read under other settings, and nothing is left to compare", False
    if (
        main not in agrees
        and old.place != current.place
        and _other_size(supply, kept, old, current)
    ):
        return (ALL,), "its power is of another size than what the source gives now", False

    # A delivery that lacks the main column is at fault. It says nothing against the history.
    dropped = set(names) - present - ({main} if old.settings == current.settings else set())
    aside = tuple(sorted(differing | reread | dropped))
    reason = f"the source now gives other values, or none, for {', '.join(aside)}" if aside else ""
    return aside, reason, main in agrees and not dropped


def _compared(
    supply: Supply, kept: Editions, old: Edition, new: Edition, names: Sequence[str]
) -> dict[str, bool]:
    """Whether each column agrees, for those that the two editions share enough hours of."""
    stretches = kept.stretches(new)
    old_issues = {issue for issue, *_ in kept.stretches(old)}
    if displaced(old_issues - {0}, {issue for issue, *_ in stretches} - {0}):
        return dict.fromkeys(names, False)
    pairs = [
        (span[0], kept.read(old, *span), kept.read(new, *span))
        for span in stretches
        if span[0] in old_issues
    ]
    same_settings = old.settings == new.settings
    tolerance = SAME_DATA_TOLERANCE if old.place == new.place and not same_settings else TOLERANCE
    limit = NEARLY_ALL if same_settings else MOST
    found = {
        name: overlap.differing < limit
        for name, overlap in overlaps(settled(supply, old, pairs), tolerance).items()
    }
    if supply.feed:
        # Of hours that were still to come, only agreement means anything.
        for name, overlap in overlaps([pair[1:] for pair in pairs], tolerance).items():
            if overlap.differing < limit:
                found.setdefault(name, True)
    return found


def settled(
    supply: Supply, old: Edition, pairs: Sequence[tuple[int, Hourly, Hourly]]
) -> list[tuple[Hourly, Hourly]]:
    """Pairs of old and new hours by issue, less those that a new weather delivery may revise."""
    found = []
    for issue, before, now in pairs:
        end = now.end if issue or not supply.feed else min(now.end, old.delivered_at // 3600)
        if end > now.start:
            found.append((before.between(now.start, end), now.between(now.start, end)))
    return found


def _only_its_end_leapt(kept: Editions, old: Edition, new: Edition) -> bool:
    """Whether the logger changed its unit, and the new settings only follow it."""
    start, end = kept.stretches(new)[-1][1:]
    history = kept.read(old, 0, start - 24 * 2 * SIZE_DAYS, start - 24 * SIZE_DAYS // 2)
    recent = kept.read(old, 0, start - 24 * SIZE_DAYS // 2, start)
    leapt, now = (
        usual_peak(kept.read(old, 0, start, end)),
        usual_peak(kept.read(new, 0, start, end)),
    )
    return any(
        leapt > LEAP * max(size, now) and size / LEAP < now < 2 * size
        for size in (usual_peak(history, 7), usual_peak(recent, 7))
    )


def _source_leapt(supply: Supply, kept: Editions, old: Edition, new: Edition) -> bool:
    """Whether, under the same settings, it is the new readings that the nameplate refutes.

    The history then stays, as the established size against which they are flagged.
    """
    span = kept.stretches(new)[-1]
    then, now = (usual_peak(kept.read(edition, *span)) for edition in (old, new))
    most_kw = ABOVE_NAMEPLATE * supply.site.nominal_kw
    return old.settings == new.settings and then <= most_kw < now and now > LEAP * then


def _other_size(supply: Supply, kept: Editions, old: Edition, new: Edition) -> bool:
    """Without common hours, only a difference that no season explains tells of another plant."""
    then, now = (
        usual_peak(kept.read(edition, 0, end - 24 * days, end), fewest)
        for edition, days, fewest in ((old, 366, 14), (new, SIZE_DAYS, 1))
        for *_, end in kept.stretches(edition)[-1:] or [(0, 0, 0)]
    )
    return now > LEAP * then or then > max(LEAP * now, ABOVE_NAMEPLATE * supply.site.nominal_kw)
