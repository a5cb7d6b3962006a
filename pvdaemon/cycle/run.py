"""The jobs that the daemon and the commands do for a site."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import Executor
from dataclasses import replace
from datetime import datetime

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.ingest import Failures, ingest, raise_bad_input
from pvdaemon.cycle.publish import publish, score
from pvdaemon.cycle.recall import fresh_feeds, recall
from pvdaemon.cycle.schedule import training_due
from pvdaemon.errors import InputError, SourceError, StateError
from pvdaemon.execution.inline import INLINE
from pvdaemon.forecast import Forecast, Run
from pvdaemon.hourly import Hourly
from pvdaemon.known import Known
from pvdaemon.models.forecasting import predict
from pvdaemon.models.promotion import train_and_judge
from pvdaemon.sources.providers import BackfillError
from pvdaemon.store import Store
from pvdaemon.store.versions import Version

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
    """One whole cycle. Bad input is an error; a service that is down only degrades the forecast."""
    # Loading the models is what finds a damaged file.
    due = not store.models.serving(site, run.issued_at) or training_due(site, store, run.issued_at)
    due = due and site.measurements is not None
    failures = ingest(
        site,
        store,
        run.issued_at,
        live=live,
        history_for=run.issued_at if due else None,
        days_ahead=settings.schedule.days_ahead,
    )
    raise_bad_input(failures)
    if due:
        try:
            train_site(settings, site, store, run.issued_at, failures, compute=compute)
        except (InputError, StateError):
            raise
        except Exception:
            log.exception("training failed, so the serving models stay", site=site.id)
    return issue(settings, site, run, store, failures, compute=compute)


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


def run_fallback(settings: Settings, site: Site, run: Run, store: Store) -> Forecast:
    """After runs that crashed or hung: no source is asked, and less is trusted at each try."""
    try:
        known = recall(site, store, settings.schedule, run.issued_at)
        try:
            forecast = predict(known, store.models.serving(site, run.issued_at), run)
        except Exception:
            log.exception("the trained models failed", site=site.id)
            forecast = predict(known, None, run)
    except Exception:
        log.exception("the stored data failed", site=site.id)
        forecast = predict(
            Known(site, run.issued_at, Hourly.empty(), days_ahead=settings.schedule.days_ahead),
            None,
            run,
        )
    return publish(settings, store, replace(forecast, stale_weather=bool(site.weather)))


def run_training(
    settings: Settings,
    site: Site,
    store: Store,
    at: datetime,
    *,
    live: bool = True,
    strict: bool = False,
    only: Collection[str] | None = None,
    compute: Executor = INLINE,
) -> Version:
    """Ingest, archived weather included, and train. With `strict`, bad input is an error."""
    if site.measurements is None:
        raise InputError(f"{site.id} has nothing to train on. Add [sites.measurements].")
    failures = ingest(
        site, store, at, live=live, history_for=at, days_ahead=settings.schedule.days_ahead
    )
    if strict:
        raise_bad_input(failures)
    return train_site(settings, site, store, at, failures, only=only, compute=compute)


def run_rescoring(settings: Settings, site: Site, store: Store, at: datetime) -> None:
    """Between runs: pick up late and corrected measurements."""
    ingest(site, store, at, weather=False)
    score(settings, store, site, at)


def train_site(
    settings: Settings,
    site: Site,
    store: Store,
    at: datetime,
    failures: Failures,
    *,
    only: Collection[str] | None = None,
    compute: Executor = INLINE,
) -> Version:
    known = recall(site, store, settings.schedule, at, for_training=True)
    serving = store.models.serving(site, at)
    trained, verdict = compute.submit(train_and_judge, known, serving, only).result()
    if failures:
        # The history may be incomplete, as when a backfill has met its quota.
        trained = replace(trained, provisional=True)
    version = store.models.add(site.id, trained, verdict)
    (log.info if verdict.accepted else log.warning)(
        f"models {version.status}",
        site=site.id,
        version=version.id,
        reason=verdict.reason,
        members=list(version.members),
        stood_aside=dict(trained.stood_aside),
    )
    return version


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
    known = recall(site, store, settings.schedule, run.issued_at)
    failures = {n: e for n, e in failures.items() if not isinstance(e, BackfillError)}
    stale = bool(site.weather) and not fresh_feeds(known, store) - set(failures)
    outages = [
        str(e) for n, e in failures.items() if n in known.weather and isinstance(e, SourceError)
    ]
    if stale and insist and outages:
        raise SourceError(f"No fresh weather for {site.id}: {'; '.join(outages)}")
    trained = store.models.serving(site, run.issued_at)
    forecast = compute.submit(predict, known, trained, run).result()
    forecast = publish(settings, store, replace(forecast, stale_weather=stale))
    score(settings, store, site, run.issued_at, known.record)
    return forecast
