"""Progress bars and tables for people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from pvdaemon.forecast import Forecast


def console() -> Console:
    """A console on standard output that takes text as it is."""
    return Console(markup=False, highlight=False, emoji=False)


def progress_bar() -> Progress:
    """A progress bar on standard error, shown only on a terminal."""
    errors = Console(stderr=True, markup=False)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    )


def table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[int] = (0,)
) -> Table:
    """A titled table. Columns are numbers, and flush right, unless `text` lists them."""
    result = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for number, column in enumerate(columns):
        justify: Literal["left", "right"] = "left" if number in text else "right"
        result.add_column(column, justify=justify, overflow="fold", no_wrap=number == 0)
    for row in rows:
        result.add_row(*row)
    return result


def percent(fraction: float | None, digits: int = 1) -> str:
    return "-" if fraction is None else f"{100 * fraction:z.{digits}f}%"


def print_forecast(forecast: Forecast, zone: ZoneInfo, note: str = "") -> None:
    """Print tomorrow's hours and how they were made, and then any later days."""
    from pvdaemon.config.methods import BLEND
    from pvdaemon.timeline import DAY, instant_of

    series, run = forecast.fields(BLEND, 1), forecast.run
    peak = max(float(series.values.max()), 1e-9)
    digits = 0 if peak >= 1000 else 1 if peak >= 100 else 2 if peak >= 1 else 3
    rows = [
        [
            f"{instant_of(hour).astimezone(zone):%H:%M}",
            *(f"{value:,.{digits}f}" for value in values),
            "█" * round(24 * values[0] / peak),
        ]
        for hour, values in enumerate(series.values.tolist(), series.start)
    ]
    columns = ["Hour", "kW", *(name.upper() for name in series.names[1:]), ""]
    title = f"{forecast.site}: {run.day + DAY:%A %Y-%m-%d} ({zone.key}){note}"
    out, energy = console(), forecast.energy[1]
    out.print(table(title, columns, rows, text=(0, len(columns) - 1)))
    total, low, high = (
        f"{energy[key]:,.{max(digits - 1, 0)}f}" for key in ("energy_kwh", "p10", "p90")
    )
    out.print(f"Energy: {total} kWh (P10 {low}, P90 {high})")
    late = ", late" if run.late else ""
    out.print(f"Issued: {run.issued_at.astimezone(zone):%Y-%m-%d %H:%M}, run {run.name}{late}")
    shares = sorted(forecast.weights[1].items(), key=lambda item: -item[1])
    if blend := ", ".join(f"{name} {share:.0%}" for name, share in shares if share >= 0.005):
        out.print(f"Blend: {blend}")
    if forecast.fallback:
        out.print(f"Fallback: {forecast.fallback.name.lower().replace('_', ' ')}")
    if forecast.stale_weather:
        out.print("Weather: stale, since no source had a fresh forecast")
    for name, reason in forecast.stood_aside.items():
        out.print(f"Without {name}: {reason}")
    out.print()
    if forecast.later:
        _print_days(forecast, max(digits - 1, 0), note)


def _print_days(forecast: Forecast, digits: int, note: str) -> None:
    """Print each day's energy and fallback, and who stood aside on some days only."""
    from pvdaemon.publishing.rows import absences
    from pvdaemon.timeline import DAY

    rows = [
        [
            f"{forecast.run.day + lead * DAY:%a %Y-%m-%d}",
            str(lead),
            *(f"{forecast.energy[lead][key]:,.{digits}f}" for key in ("energy_kwh", "p10", "p90")),
            forecast.fallback_at(lead).name.lower().replace("_", " "),
        ]
        for lead in forecast.leads
    ]
    out, columns = console(), ["Day", "Lead", "kWh", "P10", "P90", "Fallback"]
    out.print(table(f"{forecast.site}: the days ahead{note}", columns, rows, text=(0, 5)))
    if sentences := absences(forecast):
        out.print(*sentences, "", sep="\n")


def print_skill(scores: Sequence[Mapping[str, Any]] | None, note: str = "") -> None:
    """Print the published forecast's day-ahead scores, and those of later leads, if any."""
    measures = ("skill", "nrmse", "nmae", "bias", "coverage")
    headings = ["Hours", "Skill", "nRMSE", "NMAE", "Bias", "In P10-P90"]
    blend = [score for score in scores or () if score["model"] == "blend"]

    def cells(score: Mapping[str, Any]) -> list[str]:
        return [str(score["hours"]), *(percent(score[key]) for key in measures)]

    if rows := [[score["window"], *cells(score)] for score in blend if score["lead_days"] == 1]:
        title = f"Day-ahead skill against persistence; errors in % of nominal power{note}"
        console().print(table(title, ["Window", *headings], rows))
    if any(score["lead_days"] > 1 for score in blend):
        rows = [[str(s["lead_days"]), *cells(s)] for s in blend if s["window"] == "30d"]
        console().print(table(f"By lead in days, over 30 days{note}", ["Lead", *headings], rows))


def print_intraday_skill(scores: Sequence[Mapping[str, Any]] | None, note: str = "") -> None:
    """Print the scores of the past week's intraday updates, if there are any."""
    measures = ("skill", "skill_over_blend", "nrmse", "coverage")
    rows = [
        [f"{s['lead_minutes']} min", str(s["steps"]), *(percent(s[key]) for key in measures)]
        for s in scores or ()
        if s["window"] == "7d"
    ]
    if rows:
        columns = ["Lead", "Steps", "Skill", "Over blend", "nRMSE", "In P10-P90"]
        title = f"Intraday skill against smart persistence, over 7 days{note}"
        console().print(table(title, columns, rows))
