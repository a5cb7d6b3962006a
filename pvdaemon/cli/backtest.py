"""`pvdaemon backtest`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pvdaemon.cli.options import (
    DEFAULT_CONFIG,
    Config,
    Models,
    SiteId,
    State,
    parse_day,
    parse_models,
)
from pvdaemon.errors import InputError, PvdaemonError

if TYPE_CHECKING:
    from rich.console import RenderableType


def backtest(
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day to forecast.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day, included.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For forecasts.csv, scores.json and report.html.")
    ],
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    retrain: Annotated[
        Literal["weekly", "monthly", "never"],
        typer.Option(
            help="Weekly is what the daemon does; monthly trains for each month's first day."
        ),
    ] = "weekly",
    lead_days: Annotated[
        int | None,
        typer.Option(
            min=0, max=14, metavar="N", help="1 is the day-ahead forecast. Default: every lead."
        ),
    ] = None,
    models: Models = None,
    percentiles: Annotated[bool, typer.Option("--percentiles", help="P01 to P99.")] = False,
    blind: Annotated[
        bool, typer.Option("--blind", help="See measurements only up to the last training.")
    ] = False,
) -> None:
    """Replay past mornings as the daemon would have run them, and score the forecasts."""
    import structlog

    from pvdaemon.backtest.plan import Plan, Retrain
    from pvdaemon.cli.display import console, progress_bar
    from pvdaemon.config import load_settings
    from pvdaemon.timeline import DAY, now

    settings = load_settings(config, state)
    plan = Plan(
        parse_day(first, "--from"),
        parse_day(last, "--to"),
        Retrain(retrain),
        tuple(settings.schedule.leads) if lead_days is None else (lead_days,),
        parse_models(models),
        percentiles,
        blind,
    )
    if plan.last > now().date() + DAY:
        raise InputError(f"--to {plan.last} is still to come, and a backtest replays the past.")
    sites = settings.select(site)

    from pvdaemon.backtest.replay import replay
    from pvdaemon.cli.sites import raise_failures
    from pvdaemon.execution.choice import executor_for
    from pvdaemon.report.results import FILES, Results

    failures: dict[str, PvdaemonError] = {}
    summary: list[RenderableType] = []
    with Results(out, plan, sites) as results, executor_for(settings.compute) as (compute, workers):
        for number, one in enumerate(sites, 1):
            try:
                with progress_bar() as bar:
                    name = f"{one.id} ({number} of {len(sites)})" if len(sites) > 1 else one.id
                    task = bar.add_task(name, total=len(plan.run_days))
                    replayed = replay(
                        settings,
                        one,
                        plan,
                        compute=compute,
                        ahead=workers,
                        archive=settings.state_dir,
                        on_day=partial(bar.advance, task),
                    )
                    scores = results.add(replayed)
            except OSError:
                raise  # a full disk is no fault of one site
            except PvdaemonError as error:
                failures[one.id] = error
            except Exception as error:
                structlog.get_logger(__name__).exception("backtest failed", site=one.id)
                failures[one.id] = PvdaemonError(repr(error))
            else:
                summary += _summary(one.id, scores)
        results.failed.update({name: str(error) for name, error in failures.items()})
        if len(failures) < len(sites):
            results.finish()
            # Only once the files are safe, since a closed pipe ends the command.
            console().print(*summary, sep="\n")
            console().print(f"Wrote {', '.join(str(out / name) for name in FILES)}", soft_wrap=True)
    raise_failures(failures, len(sites))


def _summary(site: str, scores: Mapping[str, Any]) -> Iterator[RenderableType]:
    from pvdaemon.cli.display import percent, table

    for lead, part in sorted(scores["lead_days"].items(), reverse=True):
        title = f"{site}, {({'0': 'same day', '1': 'day-ahead'}).get(lead, lead + ' days ahead')}"
        scored = [
            (model, ways["all_hours"]["overall"], ways["unflagged"]["overall"] or {})
            for model, ways in part["models"].items()
            if ways["all_hours"]["overall"]
        ]
        rows = [
            [
                model,
                f"{every['hours']:,}",
                *(percent(every["nominal"][key], 2) for key in ("rmse", "mae", "bias")),
                percent(every["skill"]),
                percent(sound.get("skill")),
            ]
            for model, every, sound in sorted(scored, key=lambda entry: entry[1]["rmse_kw"])
        ]
        if not rows:
            why = "no measured power" if part["models"] else "no forecast"
            yield (f"{title}: {why} to score")
            continue
        columns = ["Model", "Hours", "nRMSE", "NMAE", "Bias", "Skill", "Skill,\nunflagged"]
        yield (table(f"{title}; errors in % of nominal power", columns, rows))
        for model, every, _ in scored:
            if every["coverage"] is not None:
                held = percent(every["coverage"], 0)
                loss = f"pinball loss {every['pinball']:.5f}"
                yield (f"{model}: P10-P90 held {held} of daylight hours; {loss}\n")
    for level, runs in scores["runs_by_fallback"].items():
        if runs and level != "none":
            yield (f"Fallback to {level.replace('_', ' ')}: {runs} of {scores['runs']} runs")
    for model, reasons in scores["stood_aside"].items():
        for entry in reasons:
            yield (
                f"Without {model} in {entry['runs']} of {scores['runs']} runs: {entry['reason']}"
            )
    yield ""
