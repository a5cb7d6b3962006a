"""`pvdaemon nowcast`."""

from __future__ import annotations

import json
import math
import sys
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pvdaemon.cli.backtest import Step
from pvdaemon.cli.options import DEFAULT_CONFIG, At, Config, SiteId, State

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from pvdaemon.update import Update

METERS = {
    "fresh": "up to date",
    "dark": "no daylight reading in the last step",
    "late": "late, so the newest readings are missing",
    "silent": "silent, or reading nothing in daylight",
    "frozen": "frozen on one value",
    "curtailed": "the plant is held back",
    "implausible": "reading more than the plant can make",
}


def nowcast(
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    at: At = None,
    step: Step = 60,
    output: Annotated[
        Literal["table", "csv", "json"],
        typer.Option("--format", help="CSV and JSON have the rows of a backtest's intraday.csv."),
    ] = "table",
) -> None:
    """Correct the next six hours by today's readings, after a run if no forecast covers them."""
    from pvdaemon.backtest.plan import check_step
    from pvdaemon.backtest.tables import UPDATE_COLUMNS, update_rows, write_updates
    from pvdaemon.cli.sites import instants_at, over_sites, raise_failures
    from pvdaemon.config import load_settings
    from pvdaemon.cycle.delivery import deliver
    from pvdaemon.cycle.intraday_once import needs_run, nowcast_group, nowcast_site
    from pvdaemon.cycle.pool_training import refresh_pools
    from pvdaemon.cycle.rehearsal import state_for
    from pvdaemon.store import Store
    from pvdaemon.timeline import now

    check_step(step)
    settings = load_settings(config, state)
    sites = settings.select(site)
    given = instants_at(at, sites)
    # One instant for all, so that a group adds up the same step of each site.
    instants = given or dict.fromkeys((one.timezone for one in sites), now())
    with state_for(settings, sites, given) as settings, Store(settings.state_dir) as store:
        for name in () if given else [*(s.id for s in sites), *(g.id for g in settings.groups)]:
            store.ahead.set_aside(name, now())
        if due := [s for s in sites if needs_run(settings, s, store, instants[s.timezone], step)]:
            refresh_pools(settings, due, given)
        job = partial(nowcast_site, instants, not given, step)
        results, failures = over_sites("Updating", settings, sites, job)
        updates = [(one.zone, update) for one, update in results]
        for group in settings.groups if site is None else ():
            zone = settings.portfolio(group).zone
            if total := nowcast_group(settings, group, store, instants[zone.key], step):
                updates.append((zone, total))
        deliver(settings, store)

    if output == "table":
        for zone, update in updates:
            _print(update, zone)
    elif updates and output == "csv":
        write_updates(sys.stdout, (update for _, update in updates))
    elif updates:
        rows = (row for _, update in updates for row in update_rows(update))
        print(json.dumps([dict(zip(UPDATE_COLUMNS, row, strict=True)) for row in rows]))
    raise_failures(failures, len(sites))


def _print(update: Update, zone: ZoneInfo) -> None:
    from pvdaemon.cli.display import console, table

    steps, run = update.steps, update.corrected
    columns = [steps[name].tolist() for name in ("power_kw", "p10", "p90", "blend_power_kw")]
    peak = max(*(value for column in columns for value in column if not math.isnan(value)), 1e-9)
    digits = 0 if peak >= 1000 else 1 if peak >= 100 else 2 if peak >= 1 else 3
    rows = [
        [
            f"{datetime.fromtimestamp(time, zone):%H:%M}",
            *(f"{value:,.{digits}f}" for value in values),
            "█" * round(24 * values[0] / peak),
        ]
        for time, *values in zip(steps.times.tolist(), *columns, strict=True)
    ]
    out, issued = console(), update.issued_at.astimezone(zone)
    title = f"{update.site}: from {issued:%A %Y-%m-%d %H:%M} ({zone.key})"
    out.print(table(title, ["From", "kW", "P10", "P90", "Scheduled", ""], rows, text=(0, 5)))
    energy, scheduled = (sum(columns[n]) * steps.minutes / 60 for n in (0, 3))
    shown = max(digits - 1, 0)
    out.print(f"Energy: {energy:,.{shown}f} kWh (scheduled {scheduled:,.{shown}f})")
    out.print(f"Corrects: run {run.name} of {run.issued_at.astimezone(zone):%Y-%m-%d %H:%M}")
    out.print(f"Meter: {METERS[update.meter]}")
    if not update.weight:
        out.print("No reading to go by, so this is the scheduled forecast")
    elif update.weight < 1:
        out.print(f"The correction has faded to {update.weight:.0%}")
    out.print()
