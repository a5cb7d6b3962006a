"""`pvdaemon forecast`."""

from __future__ import annotations

import json
import sys
from functools import partial
from typing import Annotated, Literal

import typer

from pvdaemon.cli.options import DEFAULT_CONFIG, At, Config, SiteId, State


def forecast(
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    at: At = None,
    output: Annotated[
        Literal["table", "csv", "json"],
        typer.Option("--format", help="CSV and JSON have every model, and today too."),
    ] = "table",
) -> None:
    """Run one whole cycle: ingest, train if due, forecast, publish and score."""
    from pvdaemon.cli.display import print_forecast, print_intraday_skill, print_skill
    from pvdaemon.cli.sites import instants_at, over_sites, raise_failures
    from pvdaemon.config import load_settings
    from pvdaemon.cycle.delivery import deliver
    from pvdaemon.cycle.fleet import forecast_site
    from pvdaemon.cycle.groups import run_group
    from pvdaemon.cycle.pool_training import refresh_pools
    from pvdaemon.cycle.rehearsal import state_for
    from pvdaemon.cycle.schedule import run_at
    from pvdaemon.publishing.rows import forecast_rows, write_csv
    from pvdaemon.store import Store
    from pvdaemon.store.retention import prune
    from pvdaemon.timeline import now

    settings = load_settings(config, state)
    sites = settings.select(site)
    instants = instants_at(at, sites)
    with state_for(settings, sites, instants) as settings, Store(settings.state_dir) as store:
        if not instants:
            for name in (*(one.id for one in sites), *(group.id for group in settings.groups)):
                store.ahead.set_aside(name, now())
        refresh_pools(settings, sites, instants)
        results, failures = over_sites(
            "Forecasting", settings, sites, partial(forecast_site, instants)
        )
        issued = [(one.zone, result) for one, result in results]
        for group in settings.groups if site is None else ():
            zone = settings.portfolio(group).zone
            run = run_at(settings.schedule, instants[zone.key] if instants else now(), zone)
            if total := run_group(settings, group, run, store):
                issued.append((zone, total))
        deliver(settings, store)
        prune(store.database, settings, now().date())
        reports = {
            (result.site, kind): store.reports.get(result.site, kind)
            for _, result in issued
            for kind in ("scores", "intraday_scores", "problems")
        }

    rows = (row for _, result in issued for row in forecast_rows(result))
    if output == "table":
        for zone, result in issued:
            print_forecast(result, zone)
            print_skill(reports[result.site, "scores"])
            if settings.schedule.intraday_minutes:
                print_intraday_skill(reports[result.site, "intraday_scores"])
            for sentence in (reports[result.site, "problems"] or {}).values():
                print(f"Problem: {sentence}")
    elif issued and output == "csv":
        write_csv(
            sys.stdout, rows, [name for _, result in issued for name in result.quantiles.names]
        )
    elif issued:
        print(json.dumps(list(rows)))
    raise_failures(failures, len(sites))
