"""An export's time zone and label, from how far the middle of its whole days lies from noon."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

import numpy as np

from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Ints
from pvdaemon.sources import sun
from pvdaemon.sources.files.proposal.questions import Answer, Given, UndecidedError
from pvdaemon.sources.files.timing import wall_to_utc

DAY = 86400


class Fit(NamedTuple):
    """A way to read the stamps."""

    cost: float
    miss: float
    """Minutes from solar noon to the middle of the producing day."""
    clock: str
    label: str
    padded: bool
    """The export has rows in the hour that spring skips."""
    days: int
    """How many whole days show it."""


def usual_clocks(site: Site) -> list[str]:
    """The site's own, UTC, and a clock left on winter or on summer time."""
    offsets = sorted(
        {f"{datetime(2024, month, 15, tzinfo=site.zone):%z}" for month in (1, 7)}, key=int
    )
    fixed = [f"{offset[:3]}:{offset[3:]}" for offset in offsets if offsets[1:] and int(offset)]
    return list(dict.fromkeys([site.timezone, "UTC", *fixed]))


def lateness(utc: Ints, level: Floats, step: float, site: Site) -> tuple[Ints, Floats]:
    """Each whole day's noon, and the seconds from it to midway between waking and falling asleep.

    Output is capped at a small share of the day's peak, which leaves little trace of clouds or
    of the way the panels face. A day that starts or ends abruptly, or has a hole, is not whole.
    """
    solar = utc + sun.solar_time_offset(site, utc)
    # Days are cut opposite the peak, wherever a wrong clock has put it.
    peak = np.angle((level * np.exp(2j * np.pi * (solar / DAY - 0.5))).sum()) / (2 * np.pi) * DAY
    number = (solar - peak) // DAY
    days = np.split(np.arange(len(utc)), np.flatnonzero(np.diff(number)) + 1)
    bright = 0.3 * np.quantile([level[rows].max() for rows in days], 0.9)
    noons, late = [], []
    for rows in days[:: len(days) // 400 + 1]:
        at, own, noon = solar[rows], level[rows], number[rows[0]] * DAY + DAY / 2
        if (top := own.max()) <= bright or len(lit := np.flatnonzero(own > 0.004 * top)) < 3:
            continue
        abrupt = False
        for edge, beyond in ((lit[0], lit[0] - 1), (lit[-1], lit[-1] + 1)):
            closed = 0 <= beyond < len(own) and abs(at[beyond] - at[edge]) < 1.5 * step
            abrupt |= own[edge] > top * (0.06 + (0.5 if closed else 0.25) * step / 3600)
        moments = (noon - site.longitude * 240 + np.arange(-72, 72) * 600).astype(np.int64)
        daylight = 600 * (sun.elevation(site, moments) > 3).sum()
        holed = np.diff(at[lit[0] : lit[-1] + 1]).max() > 1.5 * 3600
        if abrupt or holed or at[lit[-1]] - at[lit[0]] + step < 0.8 * daylight:
            continue
        weight = np.minimum(own / (0.03 * top), 1) * (own > 0.004 * top)
        weight[lit[0] : lit[-1] + 1] *= np.minimum(np.gradient(at[lit[0] : lit[-1] + 1]), 3600)
        noons.append(noon - site.longitude * 240)
        late.append(np.average(at - noon, weights=weight))
    return np.array(noons, np.int64), np.array(late)


def edge_label(wall: Ints, step: float) -> str | None:
    """The label that the first and last stamps suggest, if they cover whole hours or days."""
    whole = 3600 if step < 3600 else DAY
    first, last = wall.min() % whole, wall.max() % whole
    if (first, last) == (step, 0):
        return "end"
    return "start" if (first, last) == (0, whole - step) else None


class ClockFinder:
    """Fits clocks and labels to power in kW at rising stamps on the file's own clock."""

    def __init__(self, wall: Ints, kw: Floats, step: float, site: Site, hints: list[str]) -> None:
        self.wall, self.level, self.step, self.site = wall, np.maximum(kw, 0), step, site
        self.hints = hints
        """Labels that the export suggests, the weightiest first."""
        self.doubts: list[str] = []

    def _labels(self, known: str | None) -> dict[str, float]:
        """The labels to try, each with minutes of prejudice against it."""
        if known or self.step < 540:  # the sun cannot tell such small shifts apart
            return {known or next(iter(self.hints), "start"): 0}
        labels = {"start": 0.0, "end": 3.0 * (not self.hints)} | dict.fromkeys(self.hints, 0.0)
        labels = {name: n + 16 * sum(h != name for h in self.hints) for name, n in labels.items()}
        return labels | ({"center": 18 + min(labels.values())} if self.step > 1000 else {})

    def fits(self, clocks: list[str], label: str | None) -> list[Fit]:
        """Each clock with each label, the best first."""
        fits = []
        for rank, clock in enumerate(clocks):
            utc, skipped = wall_to_utc(self.wall, clock, self.site, False)
            noons, late = lateness(utc[~skipped], self.level[~skipped], self.step, self.site)
            # A clock that ignores summer time is right for half of the year, so halves count apart.
            offsets = np.array(
                [str(datetime.fromtimestamp(t, self.site.zone).utcoffset()) for t in noons.tolist()]
            )
            halves = [late[offsets == offset] for offset in set(offsets)]
            halves = [half for half in halves if len(half) >= 2] or halves
            for name, prejudice in self._labels(label).items():
                shift = {"start": -self.step / 2, "end": self.step / 2}.get(name, 0)
                miss = max((abs(np.median(half) - shift) / 60 for half in halves), default=0.0)
                padded = bool(skipped.any())
                # A few days can be half a step off the sun by chance, unless the stamps are too.
                shown = len(late) >= 10 or np.median(self.wall % self.step) > self.step / 3
                if name != "center" or label or (miss < 10 and shown):
                    cost = miss + prejudice + min(rank, 1) * 5 + rank + 5 * padded
                    fits.append(Fit(cost, miss, clock, name, padded, len(late)))
        return sorted(fits)

    def choose(self, clocks: list[str], label: str | None, settled: bool, fixed: Given) -> Fit:
        """The first clock, unless whole days show another. If `settled`, it never asks.

        `fixed` is empty, or else the answer that keeps the offsets which the stamps give.
        """
        fits = self.fits(clocks, label)
        home = next(fit for fit in fits if fit.clock == clocks[0])
        other = next((fit for fit in fits if fit.clock != clocks[0] and fit.days), None)
        if not home.days:
            self.doubts.append(
                "The export has no whole day, so its clock could not be checked against the sun."
            )
            if settled or not self._lit_at_night(home.clock):
                return home
        elif home.miss <= 25 or settled:
            self._check_label(home, fits)
            return self._noted(home, fits)
        elif other and other.miss <= 20 and home.miss >= other.miss + 25 and other.days > 1:
            self._check_label(other, fits)
            return self._noted(other, fits)
        elif (
            home.miss <= 35
            and (self.step < 1500 or fixed or self.hints)
            and not (other and other.miss < 15)
        ):
            return self._noted(home, fits)
        raise self._question(home, fits, label, fixed)

    def _check_label(self, fit: Fit, fits: list[Fit]) -> None:
        """Ask if the sun clearly speaks for another label than the export does."""
        rival = min((other for other in fits if other.clock == fit.clock), key=lambda o: o.miss)
        if self.hints and rival.miss < 0.3 * fit.miss and fit.miss > 7 and self.step < 1000:
            answers = [
                Answer(f"Its {one.label}: {one.miss:.0f} minutes off the sun", {"label": one.label})
                for one in (rival, fit)
            ]
            raise UndecidedError("Which point of its interval does a stamp mark?", answers)

    def _lit_at_night(self, clock: str) -> bool:
        dark = sun.elevation(self.site, wall_to_utc(self.wall, clock, self.site, False)[0])
        return bool((self.level[dark < -3 - self.step / 240] > 0.03 * self.level.max()).sum() > 1)

    def _noted(self, fit: Fit, fits: list[Fit]) -> Fit:
        # A fixed offset that equals the site's on these days is no other reading of them.
        others = (o for o in fits if o.label != fit.label or abs(o.miss - fit.miss) > 1)
        rival = next(others, None)
        if fit.miss > 25:
            self.doubts.append(
                f"The output is {fit.miss:.0f} minutes off the sun. Check timezone and longitude."
            )
        elif rival and rival.cost < fit.cost + 10:
            self.doubts.append(
                f'timezone = "{rival.clock}" with label = "{rival.label}" fits these days about '
                "as well. Check which the export uses."
            )
        return fit

    def _question(
        self, home: Fit, fits: list[Fit], label: str | None, fixed: Given
    ) -> UndecidedError:
        said = f"is {home.miss:.0f} minutes off the sun" if home.days else "runs at night"
        if fixed:
            answers = [
                Answer("The stamps are the site's local time", {"ignore_offsets": True}),
                Answer("The offsets are right", fixed),
            ]
            question = f"By the offsets in its stamps, the output {said}. Check the longitude too."
            return UndecidedError(question, answers)
        if fits[0].miss > 20:
            tried = {fit.clock for fit in fits}
            hours = [f"{n:+03}:00" for n in range(-12, 15) if n and f"{n:+03}:00" not in tried]
            fits = [*self.fits(hours, label)[:2], *fits]
        answers = [
            Answer(
                f"{fit.clock}" + f": {fit.miss:.0f} minutes off the sun" * bool(fit.days),
                {"timezone": fit.clock} | ({} if label else {"label": fit.label}),
            )
            for fit in dict.fromkeys([*sorted(fits, key=lambda fit: fit.miss)[:4], home])
        ]
        question = f"On the clock of {home.clock}, the output {said}. Check the longitude too."
        return UndecidedError(question, answers)
