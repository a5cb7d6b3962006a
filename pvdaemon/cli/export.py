"""`pvdaemon export`."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, timedelta, tzinfo
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal, TextIO

import typer

from pvdaemon.cli.options import DEFAULT_CONFIG, Config, State, parse_day, parse_models
from pvdaemon.errors import InputError, PvdaemonError

NEAR_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
DAY_HELP = "a date, yesterday, today or tomorrow"


def export(
    what: Annotated[Literal["forecasts", "scores", "intraday"], typer.Argument()] = "forecasts",
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: Annotated[str | None, typer.Option(metavar="ID", help="Only this site or group.")] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help=f"The first day: {DAY_HELP}.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="The last day, included.")
    ] = None,
    lead_days: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="1 is day-ahead. Default: 0 to days_ahead."),
    ] = None,
    run: Annotated[
        str, typer.Option(metavar="NAME", help="A run's name, or record, latest or all.")
    ] = "record",
    models: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Some models, or all. Default: blend, or intraday."),
    ] = None,
    form: Annotated[Literal["csv", "json"], typer.Option("--format")] = "csv",
    time: Annotated[
        Literal["utc", "local"], typer.Option(case_sensitive=False, help="Local has its offset.")
    ] = "utc",
    step: Annotated[
        Literal["60", "15"], typer.Option(help="Minutes. Quarter hours keep each hour's energy.")
    ] = "60",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: standard output.")
    ] = None,
    from_midnight: Annotated[
        bool,
        typer.Option(
            "--from-midnight", help="Cut quarter hours at local midnight, not at a whole UTC hour."
        ),
    ] = False,
    mark_corrected: Annotated[
        bool,
        typer.Option("--mark-corrected", help="Add a column: made with settings since corrected."),
    ] = False,
) -> None:
    """Write forecasts, scores or intraday updates as CSV or JSON. The daemon may be running."""
    from pvdaemon.config import Site, load_settings
    from pvdaemon.config.site import Portfolio
    from pvdaemon.cycle.extract import Extract
    from pvdaemon.publishing.export import (
        CORRECTED,
        SCORE_COLUMNS,
        UPDATE_COLUMNS,
        forecast_columns,
        write_rows,
    )
    from pvdaemon.store import Store
    from pvdaemon.store.database import FILE_NAME

    if what == "scores" and (run, step) != ("record", "60"):
        raise InputError("Scores are of the hourly forecasts of record. Remove --run and --step.")
    if what == "scores" and mark_corrected:
        raise InputError("Only forecasts and updates are marked. Remove --mark-corrected.")
    if what == "intraday" and (run, step, lead_days) != ("record", "60", None):
        raise InputError("Updates keep their own steps. Remove --run, --step and --lead-days.")
    if from_midnight and step != "15":
        raise InputError("--from-midnight cuts a forecast's quarter hours. Add --step 15.")
    names = _models(models, what)
    settings = load_settings(config, state)
    leads = settings.schedule.leads if lead_days is None else (lead_days,)
    if leads[-1] > settings.schedule.days_ahead:
        raise InputError(
            f"--lead-days {lead_days} is past schedule.days_ahead, which is "
            f"{settings.schedule.days_ahead}. Give a lower one, or raise that setting."
        )
    groups = [settings.portfolio(group) for group in settings.groups if site in (None, group.id)]
    sites = () if site and groups else settings.select(site)
    subjects: list[Site | Portfolio] = [*sites, *groups]
    if not (settings.state_dir / FILE_NAME).is_file():
        raise InputError(
            f"{settings.state_dir} holds no record. Run `pvdaemon forecast` first, or name the "
            "daemon's folder with --state."
        )
    with Store(settings.state_dir) as store:
        extracts = [
            Extract(store, settings.schedule, one, *_days(first, last, one.zone), leads, names)
            for one in subjects
        ]
        if what == "scores":
            columns = list(SCORE_COLUMNS)
            rows = chain.from_iterable(extract.score_rows() for extract in extracts)
        elif what == "intraday":
            columns = list(UPDATE_COLUMNS)
            rows = chain.from_iterable(extract.update_rows(time == "local") for extract in extracts)
        else:
            columns = forecast_columns(name for part in extracts for name in part.quantiles())
            rows = chain.from_iterable(
                extract.forecast_rows(run, time == "local", int(step), from_midnight)
                for extract in extracts
            )
        # An empty table could be sent on as if the plant made nothing.
        if (head := next(rows, None)) is None:
            if what == "intraday":
                raise PvdaemonError(
                    "No intraday updates on record match. They need schedule.intraday_minutes, "
                    "and are kept for a few days. Check --from and --to."
                )
            runs = ", ".join(settings.schedule.runs)
            hint = f" and --run (the schedule has {runs})" if run != "record" else ""
            raise PvdaemonError(
                f"No {what} on record match. Check --from, --to, --lead-days, --models{hint}."
            )
        columns += [CORRECTED] * mark_corrected
        with _output(out) as file:
            write_rows(file, chain([head], rows), columns, as_json=form == "json")


def _models(text: str | None, what: str) -> Collection[str] | None:
    """The models that --models names. None is all of them."""
    from pvdaemon.config.methods import BLEND
    from pvdaemon.update import INTRADAY, SMART_PERSISTENCE

    if text == "all":
        return None
    if what != "intraday":
        return parse_models(BLEND if text is None else text)
    known = (INTRADAY, BLEND, SMART_PERSISTENCE)
    names = [name.strip() for name in (text or INTRADAY).split(",")]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f'--models: an update has no "{unknown[0]}". It has: {", ".join(known)}.')
    return names


def _days(first: str | None, last: str | None, zone: tzinfo) -> tuple[date | None, date | None]:
    from pvdaemon.timeline import now

    def day(text: str | None, option: str) -> date | None:
        if text is not None and text.lower() in NEAR_DAYS:
            return now().astimezone(zone).date() + timedelta(NEAR_DAYS[text.lower()])
        return None if text is None else parse_day(text, option)

    start, end = day(first, "--from"), day(last, "--to")
    if start and end and end < start:
        raise InputError(f"--to {end} is before --from {start}. Swap them.")
    return start, end


@contextmanager
def _output(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears whole or not at all for whoever waits for it."""
    if path is None:
        yield sys.stdout
        return
    in_place = path.is_symlink() or (path.exists() and not path.is_file())
    target = path if in_place else path.with_name(f"{path.name}.partial")
    try:
        file = target.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"--out: cannot write {path}: {error.strerror}. Name another.") from None
    try:
        with file:
            yield file
        if not in_place:
            target.replace(path)
    finally:
        if not in_place:
            target.unlink(missing_ok=True)
