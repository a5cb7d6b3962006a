"""The last resort: a forecast from the store alone, after runs that crashed or hung."""

from __future__ import annotations

from dataclasses import replace

import structlog

from pvdaemon.config import Settings, Site
from pvdaemon.cycle.publish import publish
from pvdaemon.cycle.recall import recall
from pvdaemon.forecast import Forecast, Run
from pvdaemon.hourly import Hourly
from pvdaemon.known import Known
from pvdaemon.models.forecasting import predict
from pvdaemon.quarters.stage import with_quarters
from pvdaemon.store import Store

log = structlog.get_logger(__name__)


def run_fallback(settings: Settings, site: Site, run: Run, store: Store) -> Forecast:
    """The published forecast of a run that asks no source, and trusts less at each try."""
    try:
        known = recall(site, store, settings.schedule, run.issued_at)
        try:
            forecast = predict(known, store.models.serving(site, run.issued_at), run)
        except Exception:
            log.exception("the trained models failed", site=site.id)
            forecast = predict(known, None, run)
        forecast = with_quarters(forecast, known)
    except Exception:
        log.exception("the stored data failed", site=site.id)
        known = Known(site, run.issued_at, Hourly.empty(), days_ahead=settings.schedule.days_ahead)
        forecast = predict(known, None, run)
    return publish(settings, store, replace(forecast, stale_weather=bool(site.weather)))
