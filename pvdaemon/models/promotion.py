"""Whether newly trained models may replace the serving ones."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pvdaemon.hourly import Floats
from pvdaemon.known import RECENT_DAYS, Known
from pvdaemon.models.blend import Evidence, mix_members
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import member_names, predict_members
from pvdaemon.models.training import train
from pvdaemon.trained import Trained, Verdict

TRIAL_DAYS = 28
TOLERATED = 1.1
"""Up to this ratio of RMSE the newer models win, since they have seen the newer days."""
STANDARD_ERRORS = 2.0


def train_and_judge(
    known: Known, serving: Trained | None, only: Collection[str] | None = None
) -> tuple[Trained, Verdict]:
    """Newly trained models, and whether they may replace the serving ones."""
    candidate = train(known, only, serving)
    return candidate, judge(known, candidate, serving)


def judge(known: Known, candidate: Trained, serving: Trained | None) -> Verdict:
    """The verdict from both blends' errors on recent days, forecast by parts that never saw them.

    A day has the same place in every training's split, so both sides use equally many of them.
    """
    if serving is None or not serving.members:
        reason = (
            "no trained models were serving" if candidate.members else "no member could learn yet"
        )
        return Verdict(True, reason)
    if not candidate.members:
        return Verdict(False, "nothing could be trained")
    start = known.today - 24 * (RECENT_DAYS + TRIAL_DAYS)
    recent = replace(
        known,
        measured=known.measured.between(start, known.today),
        weather={name: feed.between(start, known.end) for name, feed in known.weather.items()},
    )
    new, old = _daily_squared_errors(recent, candidate), _daily_squared_errors(recent, serving)
    days = ~np.isnan(new + old)
    new, old = new[days], old[days]
    if len(new) < 3 or old.sum() <= 0:
        return Verdict(True, "too few recent measurements to compare on")
    ratio, excess = np.sqrt(new.sum() / old.sum()), new - old
    certain = excess.mean() > STANDARD_ERRORS * excess.std(ddof=1) / np.sqrt(len(excess))
    return Verdict(
        not (ratio > TOLERATED and certain),
        f"RMSE is {ratio:.2f} of the serving models' on {len(new)} recent days unseen by both",
    )


def _daily_squared_errors(known: Known, trained: Trained) -> Floats:
    inputs = Inputs(known, trained.plant)
    rows = slice(inputs.history.stop - 24 * TRIAL_DAYS, inputs.history.stop)
    names = member_names(known, trained.members)
    members, _ = predict_members(inputs, names, trained.members, rows, held_out=True)
    power = mix_members(Evidence(inputs, trained.blend), rows, members).power_kw
    error = inputs.by_day(np.where(inputs.sky.sun_up[rows], power - inputs.power_kw[rows], np.nan))
    return np.where(np.isnan(error).all(axis=1), np.nan, np.nansum(error**2, axis=1))
