"""The charts of a site's page."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.config.site import Portfolio
from pvdaemon.forecast import Forecast, stitched
from pvdaemon.hourly import Hourly
from pvdaemon.publishing.pages.charts import Chart
from pvdaemon.publishing.pages.power import power_chart
from pvdaemon.publishing.steps import whole_days
from pvdaemon.quarters import forecast_steps
from pvdaemon.service.web.estimate import Estimate
from pvdaemon.service.web.problems import sites_of
from pvdaemon.service.web.status import Subject, View
from pvdaemon.timeline import DAY, day_start, hour_of
from pvdaemon.vocabulary import QUARTERS


def _total(sites: Sequence[Hourly]) -> Hourly:
    """The sum of the sites' power in kW, missing wherever one site's is missing or flagged."""
    names = ("power_kw", *QUARTERS)
    total = np.zeros((len(sites[0]), len(names)))
    for site in sites:
        table = np.column_stack([site[name] for name in names])
        total += np.where(site.flagged()[:, None], np.nan, table)
    return Hourly(sites[0].start, names, total)


def _measured_today(view: View, subject: Subject) -> Hourly:
    """Today's measurements, of the steps that are over: a file can run ahead of this clock."""
    running = hour_of(view.now)
    start = day_start(view.today(subject), subject.zone) - 1
    sites = [view.store.measurements.read(s.id, start, running + 1) for s in sites_of(subject)]
    # A group's own measurements are stored only once the day is over.
    measured = _total(sites) if isinstance(subject, Portfolio) else sites[0]
    quarters_over = int(view.now.timestamp()) % 3600 // 900
    values = measured.values.copy()
    values[-1, [name in ("power_kw", *QUARTERS[quarters_over:]) for name in measured.names]] = (
        np.nan
    )
    return Hourly(start, measured.names, values)


def coming_days(view: View, subject: Subject, forecast: Forecast, days: int, minutes: int) -> Chart:
    """The scheduled forecast over so many days from today, as far as it reaches."""
    today = view.today(subject)
    last = min(today + (days - 1) * DAY, forecast.run.day + forecast.leads[-1] * DAY)
    steps = whole_days(
        forecast_steps(forecast, minutes, subject.limit_kw), today, last, subject.zone
    )
    measured = _measured_today(view, subject)
    return power_chart(
        "Forecast power", subject.zone, subject.nominal_kw, steps, measured, view.now
    )


def updated_today(view: View, subject: Subject, best: Estimate) -> Chart:
    """Today's best estimate, beside the scheduled forecast and the measurements so far."""
    today, zone = view.today(subject), subject.zone
    steps = whole_days(best.steps, today, today, zone)
    scheduled = forecast_steps(best.forecast, steps.minutes, subject.limit_kw)
    return power_chart(
        "Today's best estimate of power",
        zone,
        subject.nominal_kw,
        steps,
        _measured_today(view, subject),
        view.now,
        scheduled.between(steps.start, steps.end)["power_kw"],
    )


def past_week(view: View, subject: Subject) -> Chart | None:
    """The past week's day-ahead forecasts of record against what was measured, if any."""
    today, zone = view.today(subject), subject.zone
    span = day_start(today - 7 * DAY, zone), day_start(today, zone)
    record = view.store.forecasts.of_record(
        subject.id, today - 8 * DAY, today - 2 * DAY, view.settings.schedule.of_record
    )
    power = stitched(record, "power", 1, *span)[BLEND]
    measured = view.store.measurements.read(subject.id, *span)
    if np.isnan(power).all() and not measured.has("power_kw"):
        return None
    forecast = stitched(record, "quantiles", 1, *span).assign({"power_kw": power})
    title = "Day-ahead forecast and measured power over the past week"
    return power_chart(title, zone, subject.nominal_kw, forecast, measured)
