"""The Python interface: settings in, the commands' tables out, and nothing published."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pvdaemon import config
from pvdaemon.config import Settings
from pvdaemon.errors import InputError

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    import pandas as pd


def load_settings(
    path: str | os.PathLike[str], state_dir: str | os.PathLike[str] | None = None
) -> Settings:
    """The settings of a TOML file, under the environment's overrides, as the commands read them.

    `state_dir` replaces the file's state folder. Bad settings raise `pvdaemon.errors.InputError`.
    """
    return config.load_settings(Path(path), None if state_dir is None else Path(state_dir))


def forecast_site(
    settings: Settings, site_id: str, at: datetime | str | None = None
) -> pd.DataFrame:
    """The table of `pvdaemon forecast --format csv` for a site or group: hourly kW, every lead.

    `at` is the issue time, site-local unless it has an offset; by default, now. The cycle runs on
    a throwaway copy of the state folder, so it uses the stored models and changes nothing.
    """
    from pvdaemon.backtest.fleet import selected
    from pvdaemon.cycle.groups import group_forecast
    from pvdaemon.cycle.pool_training import refresh_pools
    from pvdaemon.cycle.rehearsal import throwaway
    from pvdaemon.cycle.run import run_cycle
    from pvdaemon.cycle.schedule import run_at
    from pvdaemon.publishing.rows import forecast_rows
    from pvdaemon.store import Store
    from pvdaemon.timeline import now

    sites, groups = selected(settings, _identifier(site_id))
    zone = sites[0].zone
    instant = now() if at is None else _instant(at, zone)
    run = run_at(settings.schedule, instant, zone)
    _log_as_a_library()
    with throwaway(_in_this_process(settings), sites) as copy, Store(copy.state_dir) as store:
        for name in {site_id, *(site.id for site in sites)} if at is None else ():
            store.ahead.set_aside(name, instant)
        refresh_pools(copy, sites, None if at is None else {zone.key: instant})
        forecasts = [run_cycle(copy, site, run, store, live=at is None) for site in sites]
        forecast = (groups and group_forecast(copy, groups[0], run, store)) or forecasts[0]
    return _forecast_frame(forecast_rows(forecast), forecast.quantiles.names)


def backtest_site(
    settings: Settings,
    site_id: str,
    first: date | str,
    last: date | str,
    *,
    retrain: Literal["weekly", "monthly", "never"] = "weekly",
    lead_days: int | None = None,
    models: Sequence[str] | None = None,
    percentiles: bool = False,
    blind: bool = False,
    step: Literal[15, 30, 60] = 60,
    intraday: bool = False,
) -> pd.DataFrame:
    """The `forecasts.csv` of `pvdaemon backtest` for a site or group, with power in kW.

    `first` and `last` are site-local days, both included. The other arguments are the command's
    options. With `intraday`, the table is `intraday.csv` instead.
    """
    from pvdaemon.backtest.fleet import Fleet, selected
    from pvdaemon.backtest.plan import Plan, Retrain
    from pvdaemon.backtest.tables import UPDATE_COLUMNS, replay_rows, update_rows

    if retrain not in tuple(Retrain):
        raise InputError(f'retrain: "{retrain}" is not one of {", ".join(Retrain)}')
    leads = tuple(settings.schedule.leads) if lead_days is None else (lead_days,)
    days = _day(first, "first"), _day(last, "last")
    plan = Plan(*days, Retrain(retrain), leads, _models(models), percentiles, blind, step, intraday)
    plan.check(settings.schedule)
    sites, groups = selected(settings, _identifier(site_id))
    _log_as_a_library()
    with Fleet(settings, plan, groups) as fleet:
        for site in sites:
            replay = fleet.replay(site)
        for group in groups:
            replay = fleet.replay(group)
    if intraday:
        return _frame((r for update in replay.updates for r in update_rows(update)), UPDATE_COLUMNS)
    return _forecast_frame(replay_rows(replay), replay.forecasts[0].quantiles.names)


def _identifier(site_id: object) -> str:
    if not isinstance(site_id, str):
        raise InputError(f"site_id: give the id of a site or group as text, and not {site_id!r}")
    return site_id


def _instant(at: datetime | str, zone: ZoneInfo) -> datetime:
    try:
        given = datetime.fromisoformat(at if isinstance(at, str) else datetime.isoformat(at))
    except (TypeError, ValueError):
        raise InputError(f'at: "{at}" is not a time. Write it as "2024-06-01T09:00"') from None
    _check_year(given, "at")
    fold = 0 if isinstance(at, str) else at.fold
    return given.replace(tzinfo=given.tzinfo or zone, microsecond=0, fold=fold).astimezone(UTC)


def _day(day: date | str, argument: str) -> date:
    """A day from its text, or from a date, a datetime or a pandas Timestamp."""
    try:
        found = date.fromisoformat(day if isinstance(day, str) else date.isoformat(day))
    except (TypeError, ValueError):
        raise InputError(f'{argument}: "{day}" is not a day. Write it as "2024-06-01"') from None
    _check_year(found, argument)
    return found


def _check_year(day: date, argument: str) -> None:
    if not 1971 <= day.year <= 2200:
        raise InputError(f"{argument}: the year {day.year} is not between 1971 and 2200")


def _models(names: Sequence[str] | None) -> tuple[str, ...] | None:
    from pvdaemon.config.methods import BLEND, check_member

    if names is None:
        return None
    listed = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
    try:
        return tuple(dict.fromkeys(n if n == BLEND else check_member(n) for n in listed)) or None
    except ValueError as error:
        raise InputError(f"models: {error}") from None


def _in_this_process(settings: Settings) -> Settings:
    """Without workers, which would run an unguarded script again as they start."""
    compute = settings.compute.model_copy(update={"workers": 1, "dask_scheduler": None})
    return settings.model_copy(update={"compute": compute})


def _log_as_a_library() -> None:
    """Log through the standard logger `pvdaemon`, unless the caller has set structlog up."""
    import structlog

    if not structlog.is_configured():
        structlog.configure(
            processors=[
                structlog.stdlib.filter_by_level,
                structlog.processors.format_exc_info,
                structlog.processors.KeyValueRenderer(key_order=["event"]),
            ],
            logger_factory=structlog.stdlib.LoggerFactory(),
        )


def _forecast_frame(rows: Iterable[dict[str, Any]], quantiles: Sequence[str]) -> pd.DataFrame:
    from pvdaemon.publishing.rows import FIRST_COLUMNS, USUAL_QUANTILES

    further = [name for name in quantiles if name not in USUAL_QUANTILES]
    columns = [*FIRST_COLUMNS, *USUAL_QUANTILES, *further]
    return _frame(([row.get(name) for name in columns] for row in rows), columns)


def _frame(rows: Iterable[Sequence[Any]], columns: Sequence[str]) -> pd.DataFrame:
    """A table with its times as UTC timestamps, and `power_kw` and all after it as floats."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=list(columns))
    for name in ("time", "issued_at"):
        frame[name] = pd.to_datetime(frame[name], utc=True)
    return frame.astype(dict.fromkeys(columns[columns.index("power_kw") :], float))
