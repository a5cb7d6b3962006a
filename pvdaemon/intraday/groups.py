"""A group's update, from those of its sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio
from pvdaemon.intraday.correction import rounded
from pvdaemon.update import Update


def summed(own: Update, portfolio: Portfolio, parts: Sequence[Update]) -> Update:
    """A group's update, moved to the sum of its sites' corrections.

    `own` corrects the group's total like a site's, which gives the band its calibrated width. Each
    site has judged its own meter, though, so theirs is the better mean. A site without an update
    counts as scheduled, and the band widens towards the scheduled one by the share of such sites.
    """
    steps = own.steps
    count = steps.names.index(f"{BLEND}_power_kw")
    corrected, scheduled = steps.values[:, :count], steps.values[:, count : 2 * count]
    nominal = {site.id: site.nominal_kw / portfolio.nominal_kw for site in portfolio.sites}
    change, weight = np.zeros(len(steps)), 0.0
    for part in parts:
        theirs = part.steps.between(steps.start, steps.end)
        change += np.nan_to_num(theirs["power_kw"] - theirs[f"{BLEND}_power_kw"])
        weight += nominal[part.site] * part.weight
    values = scheduled
    if weight:
        offsets = weight * (corrected - corrected[:, :1])
        offsets += (1 - weight) * (scheduled - scheduled[:, :1])
        moved = np.maximum(scheduled[:, :1] + change[:, None] + offsets, 0)
        values = rounded(moved, portfolio.nominal_kw / 10, portfolio.limit_kw)
    shares = dict.fromkeys((part.meter for part in parts), 0.0)
    for part in parts:
        shares[part.meter] += nominal[part.site]
    shares["silent"] = shares.get("silent", 0) + 1 - sum(shares.values())
    table = np.hstack([values, steps.values[:, count:]])
    return replace(
        own,
        steps=replace(steps, values=table),
        weight=round(weight, 3),
        meter=max(shares, key=shares.__getitem__),
    )
