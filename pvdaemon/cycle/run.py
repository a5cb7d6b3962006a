"""A site's run, top to bottom: ingest, train if due, recall, predict, publish and score."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from datetime import datetime
from functools import partial

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.fallback import run_fallback
from pvdaemon.cycle.freshness import insist_on_weather, is_stale
from pvdaemon.cycle.ingest import Failures, ingest, raise_bad_input
from pvdaemon.cycle.lineage import origin_of, reading_due
from pvdaemon.cycle.publish import publish, score
from pvdaemon.cycle.recall import recall, recent_record
from pvdaemon.cycle.schedule import training_due
from pvdaemon.cycle.supply import files_changed
from pvdaemon.cycle.training import run_training, train_site
from pvdaemon.errors import InputError, SourceError, StateError
from pvdaemon.execution.inline import INLINE
from pvdaemon.forecast import Forecast, Run
from pvdaemon.models.forecasting import predict
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.store import Store

__all__ = [
    "issue",
    "run_cycle",
    "run_fallback",
    "run_forecast",
    "run_rescoring",
    "run_training",
    "train_site",
]

log = structlog.get_logger(__name__)


def run_cycle(
    settings: Settings,
    site: Site,
    run: Run,
    store: Store,
    *,
    live: bool = True,
    compute: Executor = INLINE,
) -> Forecast:
    """The published forecast of one whole cycle.

    Bad input is an error. A service that is down only degrades the forecast.
    """
    at, days_ahead = run.issued_at, settings.schedule.days_ahead
    read = partial(ingest, site, store, at, live=live, days_ahead=days_ahead)

    # Loading the models is what finds a damaged file.
    due = not store.models.serving(site, at) or training_due(site, store, at, days_ahead)
    due = due and site.measurements is not None
    failures = read(history_for=at if due else None)
    if not due and training_due(site, store, at, days_ahead):  # what was read corrects the past
        due, failures = True, read(history_for=at)
    raise_bad_input(failures)
    if due:
        try:
            train_site(settings, site, store, at, failures, compute=compute)
        except (InputError, StateError):
            raise
        except Exception:
            log.exception("training failed, so the serving models stay", site=site.id)
    return issue(settings, site, run, store, failures, compute=compute)


def issue(
    settings: Settings,
    site: Site,
    run: Run,
    store: Store,
    failures: Failures,
    *,
    insist: bool = False,
    compute: Executor = INLINE,
) -> Forecast:
    """The rest of a cycle: forecast from what the store knows, publish, and score."""
    at, schedule = run.issued_at, settings.schedule

    origin = origin_of(site, store, schedule, at)
    record = recent_record(site, store, schedule, run.day)
    known = recall(site, store, schedule, at, record=record)
    if insist:
        insist_on_weather(known, run, store, failures)
    forecast = compute.submit(predict, known, store.models.serving(site, at), run).result()
    forecast = with_quarters(forecast, known)
    forecast = replace(forecast, stale_weather=is_stale(known, store, failures))
    forecast = publish(settings, store, forecast, origin)
    score(settings, store, site, at, record, (known, forecast))
    return forecast


# The daemon does the same steps as separate jobs, so that training never delays a forecast.


def run_forecast(
    settings: Settings,
    site: Site,
    run: Run,
    store: Store,
    *,
    insist: bool = False,
    compute: Executor = INLINE,
) -> Forecast:
    """The published forecast of a cycle that does not train, and bears a file that has gone bad.

    With `insist` it raises `SourceError` where a later try may do better: when the weather is late,
    and when what it has just read takes the models out of service.
    """
    at = run.issued_at
    had_models = insist and store.models.usable(site, at)
    failures = ingest(site, store, at, days_ahead=settings.schedule.days_ahead)
    if had_models and not store.models.usable(site, at):
        raise SourceError(f"The data of {site.id} was corrected, so the run waits for new models")
    return issue(settings, site, run, store, failures, insist=insist, compute=compute)


def run_rescoring(settings: Settings, site: Site, store: Store, at: datetime) -> None:
    """Between runs: pick up late measurements, and corrected settings and files."""
    weather = reading_due(site, store) or files_changed(site, store, weather_only=True)
    ingest(site, store, at, weather=weather, providers=False)
    score(settings, store, site, at)
