"""A site's run, top to bottom: ingest, train if due, recall, predict, publish and score."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from datetime import datetime

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.fallback import run_fallback
from pvdaemon.cycle.ingest import Failures, ingest, raise_bad_input
from pvdaemon.cycle.lineage import origin_of
from pvdaemon.cycle.publish import publish, score
from pvdaemon.cycle.recall import fresh_feeds, recall, recent_record
from pvdaemon.cycle.schedule import training_due
from pvdaemon.cycle.training import run_training, train_site
from pvdaemon.errors import InputError, SourceError, StateError
from pvdaemon.execution.inline import INLINE
from pvdaemon.forecast import Forecast, Run
from pvdaemon.models.forecasting import predict
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.sources.providers import BackfillError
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
    # Loading the models is what finds a damaged file.
    due = not store.models.serving(site, at) or training_due(site, store, at, days_ahead)
    due = due and site.measurements is not None
    failures = ingest(
        site, store, at, live=live, history_for=at if due else None, days_ahead=days_ahead
    )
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
    """Forecast from what the store knows, publish, and score."""
    origin = origin_of(site, store, settings.schedule, run.issued_at)
    record = recent_record(site, store, settings.schedule, run.day)
    known = recall(site, store, settings.schedule, run.issued_at, record=record)
    failures = {n: e for n, e in failures.items() if not isinstance(e, BackfillError)}
    stale = bool(site.weather) and not fresh_feeds(known, store) - set(failures)
    outages = [
        str(e) for n, e in failures.items() if n in known.weather and isinstance(e, SourceError)
    ]
    if stale and insist and outages:
        raise SourceError(f"No fresh weather for {site.id}: {'; '.join(outages)}")
    trained = store.models.serving(site, run.issued_at)
    forecast = with_quarters(compute.submit(predict, known, trained, run).result(), known)
    forecast = publish(settings, store, replace(forecast, stale_weather=stale), origin)
    score(settings, store, site, run.issued_at, record)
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
    """The daemon's cycle, which trains apart and forecasts even if a file has gone bad.

    With `insist`, stale weather raises `SourceError`, so that the run can be tried again.
    """
    failures = ingest(site, store, run.issued_at, days_ahead=settings.schedule.days_ahead)
    return issue(settings, site, run, store, failures, insist=insist, compute=compute)


def run_rescoring(settings: Settings, site: Site, store: Store, at: datetime) -> None:
    """Between runs: pick up late and corrected measurements."""
    ingest(site, store, at, weather=False)
    score(settings, store, site, at)
