"""What a morning knows of a simulated plant, without a store."""

from datetime import date, time

import numpy as np

from pvdaemon.forecast import Run
from pvdaemon.known import RECENT_DAYS, Known
from pvdaemon.models.forecasting import predict
from pvdaemon.timeline import DAY, day_start, local_instant

FIRST = date(2024, 3, 1)


def known_on(site, day, measured, weather, record=(), days=None, days_ahead=1):
    """`weather` is one series, a dict of feeds or None. `days` limits the history."""
    zone = site.zone
    start = day_start(day - days * DAY, zone) if days else measured.start
    feeds = {} if weather is None else weather if isinstance(weather, dict) else {"file1": weather}
    end = day_start(day + (days_ahead + 1) * DAY, zone)
    return Known(
        site,
        local_instant(day, time(9), zone),
        measured.between(start, day_start(day, zone)),
        {name: feed.between(start, end) for name, feed in feeds.items()},
        tuple(record[-RECENT_DAYS:]),
        days_ahead,
    )


def forecast_on(site, day, measured, weather, trained=None, record=(), days_ahead=1):
    known = known_on(site, day, measured, weather, record, RECENT_DAYS, days_ahead)
    return predict(known, trained, Run("morning", day, known.issued_at))


def mornings(site, first, days, measured, weather, trained=None):
    record = []
    for n in range(days):
        record.append(forecast_on(site, first + n * DAY, measured, weather, trained, record))
    return record


def day_ahead(record, measured, model="blend"):
    """(forecast, measured) over the record's lead-1 hours."""
    forecast = np.concatenate([f.fields(model, 1)["power_kw"] for f in record])
    return forecast, measured.between(record[0].tomorrow, record[-1].power.end)["power_kw"]


def rmse(record, measured, model="blend"):
    forecast, truth = day_ahead(record, measured, model)
    return float(np.sqrt(np.mean((forecast - truth) ** 2)))


def scaled_from(series, site, day, factor, columns=None):
    """The series with its values from a day on multiplied."""
    later = series.hours >= day_start(day, site.zone)
    return series.assign(
        {n: np.where(later, factor, 1) * series[n] for n in columns or series.names}
    )
