"""`pvdaemon demo`."""

from __future__ import annotations

import logging
import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from pvdaemon.errors import InputError, PvdaemonError

if TYPE_CHECKING:
    from pvdaemon.config import Settings
    from pvdaemon.update import Update

ANY_PORT = "127.0.0.1:0"
INFLUXDB_VARIABLES = "PVDAEMON_INFLUXDB__"
SIMULATED = ", simulated weather"
STEPS_SHOWN = 8


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit after the forecast.")] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Default: 127.0.0.1:9750, or else a free port."),
    ] = None,
    today: Annotated[
        bool, typer.Option("--today", help="Move the plant's past to the present, for dashboards.")
    ] = False,
    influxdb: Annotated[
        bool, typer.Option("--influxdb", help=f"Write where {INFLUXDB_VARIABLES}* say.")
    ] = False,
) -> None:
    """Run the daemon on a real plant with simulated weather. Needs no settings and no network."""
    from pvdaemon.cli.display import console, progress_bar

    address = ANY_PORT if once and listen is None else _address(listen)
    variables = _influxdb_variables() if influxdb else None

    from pvdaemon import timeline
    from pvdaemon.demo.plant import MOVED_NOTICE, NOTICE, TODAY, ZONE, demo_settings
    from pvdaemon.demo.show import REPLAYED_DAYS, replay_month, serve

    until = timeline.now() if today else None
    day, notice = (
        (until.astimezone(ZoneInfo(ZONE)).date(), MOVED_NOTICE) if until else (TODAY, NOTICE)
    )
    with ExitStack() as stack:
        # Until the daemon takes these over, they must still lead through the clean-up.
        for number in (signal.SIGTERM, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: sys.exit(0)))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pvdaemon-demo-"))
        console().print(f"{notice}\n\nTraining the models and replaying a month of mornings…\n")
        settings = demo_settings(Path(folder), address, day, variables)
        logger = logging.getLogger("pvdaemon")
        level = logger.level
        logger.setLevel(logging.WARNING if level == logging.INFO else level)
        with progress_bar() as bar:
            task = bar.add_task("Mornings", total=len(REPLAYED_DAYS))
            replay_month(settings, partial(bar.advance, task), until)
        logger.setLevel(level)
        serve(settings, partial(_announce, settings, once), once, real_clock=today)
        if once and influxdb:
            _deliver_the_rest(settings)


def _influxdb_variables() -> dict[str, str]:
    given = {k: v for k, v in os.environ.items() if k.startswith(INFLUXDB_VARIABLES) and v}
    if f"{INFLUXDB_VARIABLES}URL" not in given:
        raise InputError(
            f"--influxdb: set {INFLUXDB_VARIABLES}URL, and {INFLUXDB_VARIABLES}DATABASE or "
            f"{INFLUXDB_VARIABLES}BUCKET."
        )
    return given


def _deliver_the_rest(settings: Settings) -> None:
    """Empty the outbox, which is about to be deleted with the demo's folder."""
    from pvdaemon.cycle.delivery import deliver
    from pvdaemon.store import Store

    with Store(settings.state_dir) as store:
        if waiting := deliver(settings, store):
            raise PvdaemonError(f"{waiting} points did not reach InfluxDB. The log above says why.")


def _address(listen: str | None) -> str:
    """Tried now, so that nobody waits for the replay to learn that the port is taken."""
    from pydantic import ValidationError

    from pvdaemon.config.settings import Http
    from pvdaemon.service.server import listen_on

    try:
        http = Http() if listen is None else Http(listen=listen)
        listen_on(http).close()
    except ValidationError:
        raise InputError(f'--listen: "{listen}" is not like "127.0.0.1:9750".') from None
    except PvdaemonError as error:
        if listen is None:
            return ANY_PORT
        raise type(error)(str(error).replace("http.listen", "--listen")) from None
    return http.listen


def _announce(settings: Settings, once: bool, url: str) -> None:
    from pvdaemon import timeline
    from pvdaemon.cli.display import console, print_forecast, print_intraday_skill, print_skill
    from pvdaemon.store import Store

    site = settings.sites[0]
    with Store(settings.state_dir) as store:
        forecast, scores = store.forecasts.latest(site.id), store.reports.get(site.id, "scores")
        update = store.updates.latest(site.id, timeline.now())
        update_scores = store.reports.get(site.id, "intraday_scores")
    assert forecast is not None
    print_forecast(forecast, site.zone, SIMULATED)
    if update:
        _print_update(update, site.zone)
    console().print(
        "These scores rest on simulated weather, so they say nothing of real accuracy.\n"
    )
    print_skill(scores)
    print_intraday_skill(update_scores)
    if not once:
        console().print(
            f"Status page: {url}/\n"
            f"API:         {url}/api/v1/sites/{site.id}/forecast\n"
            f"             {url}/api/v1/sites/{site.id}/series?step=15\n"
            f"Metrics:     {url}/metrics\n\n"
            "Press Ctrl-C to stop. `pvdaemon init` sets up a plant of your own.",
            soft_wrap=True,
        )


def _print_update(update: Update, zone: ZoneInfo) -> None:
    """Print the first steps of an intraday update, beside the forecast that it corrected."""
    from pvdaemon.cli.display import console, table

    steps, names = update.steps, ("blend_power_kw", "power_kw", "p10", "p90")
    rows = [
        [f"{datetime.fromtimestamp(start, zone):%H:%M}", *(f"{steps[n][row]:.2f}" for n in names)]
        for row, start in enumerate(steps.times[:STEPS_SHOWN].tolist())
    ]
    issued = update.issued_at.astimezone(zone)
    title = f"{update.site}: the intraday update of {issued:%a %H:%M}, in kW{SIMULATED}"
    console().print(table(title, ["From", "Scheduled", "Updated", "P10", "P90"], rows))
