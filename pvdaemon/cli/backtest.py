"""`pvdaemon backtest`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pvdaemon.cli.options import (
    DEFAULT_CONFIG,
    Config,
    Models,
    State,
    parse_day,
    parse_models,
)
from pvdaemon.errors import PvdaemonError

if TYPE_CHECKING:
    from rich.console import RenderableType

    from pvdaemon.config import Group, Site
    from pvdaemon.report.summary import Table

Step = Annotated[int, typer.Option(metavar="15|30|60", help="The length of a step in minutes.")]


def backtest(
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day to forecast.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, included.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For forecasts.csv, scores.json and report.html.")
    ],
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this site, or this group and its sites.")
    ] = None,
    retrain: Annotated[
        Literal["weekly", "monthly", "never"],
        typer.Option(
            help="Weekly is what the daemon does; monthly trains for each month's first day."
        ),
    ] = "weekly",
    lead_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="1 is the day-ahead forecast. Default: every lead."),
    ] = None,
    models: Models = None,
    percentiles: Annotated[bool, typer.Option("--percentiles", help="P01 to P99.")] = False,
    blind: Annotated[
        bool, typer.Option("--blind", help="See measurements only up to the last training.")
    ] = False,
    step: Step = 60,
    intraday: Annotated[
        bool, typer.Option("--intraday", help="Also replay intraday updates, into intraday.csv.")
    ] = False,
    no_groups: Annotated[bool, typer.Option("--no-groups", help="Leave the groups out.")] = False,
) -> None:
    """Replay past mornings as the daemon would have run them, and score the forecasts."""
    from pvdaemon.backtest.plan import Plan, Retrain
    from pvdaemon.cli.display import console, progress_bar
    from pvdaemon.config import load_settings

    days, named = (parse_day(first, "--from"), parse_day(last, "--to")), parse_models(models)
    settings = load_settings(config, state)
    leads = tuple(settings.schedule.leads) if lead_days is None else (lead_days,)
    plan = Plan(*days, Retrain(retrain), leads, named, percentiles, blind, step, intraday)
    plan.check(settings.schedule)

    from pvdaemon.backtest.fleet import Fleet, selected
    from pvdaemon.cli.sites import raise_failures
    from pvdaemon.execution.choice import executor_for
    from pvdaemon.report.results import Results
    from pvdaemon.report.summary import summary_of

    sites, groups = selected(settings, site)
    groups = () if no_groups else groups
    subjects: list[Site | Group] = [*sites, *groups]
    failures: dict[str, PvdaemonError] = {}
    summary: list[RenderableType] = []
    with (
        Results(out, plan, sites) as results,
        executor_for(settings.compute) as (compute, workers),
        Fleet(settings, plan, groups, compute, workers) as fleet,
    ):
        for number, one in enumerate(subjects, 1):
            name = f"{one.id} ({number} of {len(subjects)})" if len(subjects) > 1 else one.id
            with _noting_failure(one.id, failures), progress_bar() as bar:
                task = bar.add_task(name, total=len(plan.replayed_days))
                scores = results.add(fleet.replay(one, partial(bar.advance, task)))
                summary += map(_shown, summary_of(one.id, scores))
        results.failed.update({name: str(error) for name, error in failures.items()})
        if len(failures) < len(subjects):
            results.finish()
            # Only once the files are safe, since a closed pipe ends the command.
            console().print(*summary, sep="\n")
            written = ", ".join(str(out / name) for name in results.names)
            console().print(f"Wrote {written}", soft_wrap=True)
    raise_failures(failures, len(subjects))


@contextmanager
def _noting_failure(name: str, failures: dict[str, PvdaemonError]) -> Iterator[None]:
    import structlog

    try:
        yield
    except OSError:
        raise  # a full disk is no fault of one site
    except PvdaemonError as error:
        failures[name] = error
    except Exception as error:
        structlog.get_logger(__name__).exception("backtest failed", site=name)
        failures[name] = PvdaemonError(repr(error))


def _shown(part: str | Table) -> RenderableType:
    from pvdaemon.cli.display import table

    return part if isinstance(part, str) else table(*part)
