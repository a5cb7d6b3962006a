"""`pvdaemon refill`."""

from __future__ import annotations

from datetime import date
from itertools import chain
from typing import Annotated

import typer

from pvdaemon.cli.options import DEFAULT_CONFIG, Config, SiteId, State, parse_day
from pvdaemon.errors import InputError, PvdaemonError

EARLIEST, LATEST = date(1971, 1, 1), date(2200, 12, 31)


def refill(
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="First day of issue or measurement.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Last such day.")] = None,
) -> None:
    """Write the record to InfluxDB again. Safe to repeat, and beside a running daemon."""
    from pvdaemon.cli.display import progress_bar
    from pvdaemon.config import Site, load_settings
    from pvdaemon.config.site import Portfolio
    from pvdaemon.cycle.delivery import send
    from pvdaemon.cycle.refill import measurement_lines, quarter_lines, run_lines
    from pvdaemon.publishing.influxdb import Writer
    from pvdaemon.store import Store
    from pvdaemon.store.database import FILE_NAME
    from pvdaemon.timeline import DAY, now

    start = parse_day(first, "--from") if first else EARLIEST
    end = parse_day(last, "--to") if last else LATEST
    if end < start:
        raise InputError(f"--to {end} is before --from {start}. Swap them.")
    settings = load_settings(config, state)
    if settings.influxdb is None:
        raise InputError(f"{config} has no [influxdb] to refill. Add it.")
    if not (settings.state_dir / FILE_NAME).exists():
        raise InputError(f"{settings.state_dir} holds no record. Check state_dir or --state.")
    groups = [settings.portfolio(group) for group in settings.groups if site in (None, group.id)]
    subjects: list[Site | Portfolio] = [
        *(() if site and groups else settings.select(site)),
        *groups,
    ]

    stored = rejected = 0
    quarters = settings.influxdb.quarter_hours
    with Store(settings.state_dir) as store, Writer(settings.influxdb) as writer:
        writer.probe()
        with progress_bar() as bar:
            for subject in bar.track(subjects, description="Refilling"):
                name, zone = subject.id, subject.zone
                # Today's measurements are not whole yet, and so not published.
                measured_end = min(end, now().astimezone(zone).date() - DAY)
                lines = chain(
                    measurement_lines(store, name, zone, start, measured_end, quarters),
                    run_lines(store, settings.schedule, name, zone, subject.nominal_kw, start, end),
                    quarter_lines(store, name, subject.limit_kw, start, end) if quarters else (),
                )
                counts = send(writer, lines)
                stored, rejected = stored + counts[0], rejected + counts[1]
        if not (rejected or site):
            store.outbox.forget_rejected()
    print(f"Wrote {stored:,} points to InfluxDB at {settings.influxdb.url}.")
    if rejected:
        raise PvdaemonError(
            f"InfluxDB rejected {rejected:,} more; the log says why. "
            "If they are older than it keeps, leave them out with --from."
        )
