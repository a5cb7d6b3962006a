"""The daemon's intraday updates, with only the clock moved."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, date, datetime

from pvdaemon.backtest.plan import Plan
from pvdaemon.config import Schedule
from pvdaemon.config.methods import BLEND
from pvdaemon.cycle.intraday import Updater
from pvdaemon.cycle.lineage import Subject
from pvdaemon.publishing.rows import USUAL_QUANTILES
from pvdaemon.stepped import Stepped
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, now
from pvdaemon.update import SMART_PERSISTENCE, Update, sun_is_up

OWN = ("power_kw", *USUAL_QUANTILES)
KEPT = (*OWN, *(f"{BLEND}_{name}" for name in OWN), SMART_PERSISTENCE)
"""The columns of a replayed update. A year's updates with 99 percentiles would fill the memory."""


def day_of_updates(
    subject: Subject, store: Store, schedule: Schedule, plan: Plan, day: date, keep: bool = False
) -> list[Update]:
    """An update for each of a day's steps with the sun up, if the plan asks for them.

    With `keep` they are also stored, for a group to add up.
    """
    if not plan.intraday or day < plan.first:
        return []
    minutes, updates = plan.step_minutes, []
    updater = Updater(subject, store, schedule, day, minutes)
    first, end = (3600 * day_start(one, subject.zone) for one in (day, day + DAY))
    for start in range(first, min(end, int(now().timestamp())), 60 * minutes):
        at = datetime.fromtimestamp(start, UTC)
        if sun_is_up(subject, start, minutes) and (update := updater.update(at)):
            if update.steps.names != KEPT:
                columns = {name: update.steps[name] for name in KEPT}
                update = replace(update, steps=Stepped.of(start, minutes, columns))
            updates.append(update)
    with store.transaction():
        for update in updates if keep else ():
            store.updates.add(update)
    return updates
