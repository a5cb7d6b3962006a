"""Charts of forecast power with its band, against what was measured."""

from __future__ import annotations

from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from pvdaemon.hourly import Floats, Hourly, Mask
from pvdaemon.publishing.pages import scale_for
from pvdaemon.publishing.pages.charts import Chart, Series, Tick
from pvdaemon.stepped import Stepped
from pvdaemon.vocabulary import QUARTERS


def power_chart(
    title: str,
    zone: ZoneInfo,
    nominal_kw: float,
    forecast: Hourly | Stepped,
    measured: Hourly,
    now: datetime | None = None,
    scheduled_kw: Floats | None = None,
) -> Chart:
    """A chart in the steps of `forecast`, which has `power_kw` and may have `p10` and `p90`.

    `scheduled_kw`, one value a step, is drawn beside a forecast that intraday updates corrected.
    """
    steps = Stepped.from_hourly(forecast) if isinstance(forecast, Hourly) else forecast
    prefix, divisor, digits = scale_for(nominal_kw)
    made, flagged = _measured_in(steps, measured)
    # An impossible reading can be of any size, and would flatten all else.
    shown = np.abs(made) <= 2 * np.nanmax([nominal_kw, *steps["power_kw"]])
    name = "Forecast" if scheduled_kw is None else "Best estimate"
    others = [
        Series("Measured", np.where(flagged, np.nan, made) / divisor, "measured"),
        Series("Flagged", np.where(flagged & shown, made, np.nan) / divisor, "flagged"),
    ]
    if scheduled_kw is not None:
        others.insert(0, Series("Scheduled", scheduled_kw / divisor, "reference"))
    times = [datetime.fromtimestamp(time, zone) for time in steps.times.tolist()]
    days = [list(places) for _, places in groupby(range(len(times)), lambda i: times[i].date())]
    few = len(days) <= 2
    return Chart(
        title,
        f"{prefix}W",
        digits + 1 if digits < 2 or nominal_kw < divisor else digits,
        labels=[f"{time:%a} {time.day} {time:%b, %H:%M}" for time in times],
        series=[
            Series(name, steps["power_kw"] / divisor, "forecast"),
            *(series for series in others if not np.isnan(series.values).all()),
        ],
        band=None
        if np.isnan(steps["p10"]).all()
        else (steps["p10"] / divisor, steps["p90"] / divisor),
        ticks=[
            Tick(i, f"{time:%H:%M}", minor=time.hour % 6 != 0)
            for i, time in enumerate(times)
            if few and time.hour % 3 == 0 and time.hour and time.minute < steps.minutes
        ],
        sections=[
            Tick(
                day[0] + len(day) / 2,
                _day_name(times[day[0]], in_full=few),
                minor=len(days) > 8 and number % 2 == 1,
            )
            for number, day in enumerate(days)
        ],
        dividers=[day[0] for day in days[1:]],
        now=max((now.timestamp() - steps.start) / steps.seconds, 0) if now else None,
    )


def _measured_in(steps: Stepped, measured: Hourly) -> tuple[Floats, Mask]:
    """Measured kW in each step, and whether its hour is flagged. An hourly meter's is held."""
    hours = measured.between(steps.start // 3600, -(-steps.end // 3600))
    power = hours["power_kw"][:, None]
    if steps.minutes < 60:
        quarters = np.column_stack([hours[name] for name in QUARTERS])
        power = np.where(np.isnan(quarters).all(axis=1, keepdims=True), power, quarters)
        power = power.reshape(-1, steps.minutes // 15).mean(axis=1)
    places = (steps.times - hours.start * 3600) // steps.seconds
    return power.ravel()[places], hours.flagged()[steps.times // 3600 - hours.start]


def _day_name(time: datetime, in_full: bool) -> str:
    return f"{time:%A} {time.day} {time:%b}" if in_full else f"{time:%a} {time.day}"
