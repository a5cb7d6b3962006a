"""The command line. Commands import what they need when they run, so `--help` stays quick."""

from __future__ import annotations

import gc
import os
import sys
from enum import StrEnum
from importlib import import_module
from typing import Annotated

import typer

from pvdaemon import __version__
from pvdaemon.errors import PvdaemonError
from pvdaemon.memory import GC_THRESHOLD

COMMANDS = (
    "demo",
    "init",
    "check",
    "preview",
    "run",
    "forecast",
    "nowcast",
    "train",
    "models",
    "rollback",
    "backtest",
    "tune",
    "export",
    "forget",
    "backup",
    "restore",
    "refill",
)
"""Each is a module of this package with a function of the same name."""

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"{__name__}.{_name}"), _name))


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pvdaemon {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    log_level: Annotated[
        LogLevel, typer.Option(envvar="PVDAEMON_LOG_LEVEL", case_sensitive=False)
    ] = LogLevel.info,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Solar power forecasts, from the next quarter hour to next week."""
    from pvdaemon.logs import configure_logs

    configure_logs(log_level)


def main() -> None:
    # Work is shared out by site. One thread each is faster at this size, and repeatable.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    gc.set_threshold(GC_THRESHOLD)
    try:
        app(prog_name="pvdaemon")
    except PvdaemonError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
