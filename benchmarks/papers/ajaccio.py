"""The clear-sky-index paper: irradiance at Ajaccio, trained on 1999-2006 and tested on 2007-2008.

    python -m benchmarks.papers.ajaccio DATA

DATA/ajaccio/ghi.csv has `solar_time,ghi`. Resampling it to UTC hours would smooth it and flatter
every method, so its hours are kept, and the sky is moved to true solar time instead.
"""

from __future__ import annotations

import sys
from dataclasses import fields, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import print_table
from pvdaemon.config import Site
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.known import Known
from pvdaemon.models.families.sky_index import network_series
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import method_named
from pvdaemon.models.methods.csi_ar import ar_series
from pvdaemon.physics import Sky, sky_over
from pvdaemon.timeline import hour_of
from pvdaemon.tuning.trials import Trial, with_changes

PLACE = {"id": "ajaccio", "latitude": 41.92, "altitude": 4, "timezone": "UTC"}
AJACCIO = Site.model_validate({**PLACE, "longitude": 8.79, "arrays": [{"dc_kw": 1, "tilt": 0}]})
# A hair west of Greenwich, the nine hours nearest to noon are the paper's 8:00 to 16:00.
ON_SOLAR_TIME = AJACCIO.model_copy(update={"longitude": -0.001})
SEASONS = {"Winter": (12, 1, 2), "Spring": (3, 4, 5), "Summer": (6, 7, 8), "Autumn": (9, 10, 11)}
SEEDS = 4


def solar_sky(start: int, end: int) -> Sky:
    """Ajaccio's sky in hours of true solar time, interpolated between its 20-minute instants."""
    real = sky_over(AJACCIO, start - 2, end + 2)
    ahead = (real.solar_time - (real.hours % 24 + 0.5) + 12) % 24 - 12
    thirds = np.array([1, 3, 5]) / 6
    known, hours = ((real.hours + ahead)[:, None] + thirds).ravel(), np.arange(start, end)
    moved = {
        field.name: np.interp(hours[:, None] + thirds, known, getattr(real, field.name).ravel())
        for field in fields(real)
        if getattr(real, field.name).ndim == 2
    }
    return replace(real, hours=hours, solar_time=hours % 24 + 0.5, **moved)


def inputs_until(ghi: Hourly, year: int) -> Inputs:
    first, end = (datetime(y, 1, 1, tzinfo=UTC) for y in (1999, year))
    inputs = Inputs(Known(ON_SOLAR_TIME, end, ghi.between(hour_of(first), hour_of(end))))
    inputs.sky = solar_sky(inputs.start, inputs.end)
    return inputs


def main(data: Path) -> None:
    frame = pd.read_csv(data / "ajaccio/ghi.csv", index_col="solar_time", parse_dates=True)
    ghi = Hourly.from_frame(frame.tz_localize("UTC"))
    training, test = inputs_until(ghi, 2007), inputs_until(ghi, 2009)
    test.last_known_day = np.arange(len(test) // 24) - 1  # the paper forecasts from the day before
    rows = slice(training.history.stop, test.history.stop)
    measured, clear = test.measured["ghi"], test.sky.clear_ghi
    times = pd.to_datetime(test.sky.hours[rows] * 3600, unit="s")
    window = (times.hour >= 8) & (times.hour <= 16)
    window &= ~np.isnan(measured + np.roll(measured, 24))[rows]  # the file lacks 29 February
    groups = [window, *(window & times.month.isin(months) for months in SEASONS.values())]

    def nrmse(forecast: Floats) -> list[float]:
        squares, error = measured[rows] ** 2, (forecast - measured[rows]) ** 2
        return [100 * np.sqrt(error[group].mean() / squares[group].mean()) for group in groups]

    index = np.roll(measured / np.maximum(clear, 1), 24)
    table = [["Persistence", "clear-sky", *(f"{e:.1f}" for e in nrmse((index * clear)[rows])), ""]]
    for name in ("csi_ar", "csi_committee", "csi_mlp"):
        fit = method_named(name).fit
        assert fit is not None
        series, seeds = (ar_series, 1) if name == "csi_ar" else (network_series, SEEDS)
        for kind in ("clear-sky", "clearness", "raw"):
            errors = []
            for seed in range(seeds if kind == "clear-sky" else 1):
                trial = Trial(name, {"index": kind, "window_hours": 9}, seed)
                fitted = fit(with_changes(training, trial))
                errors.append(nrmse(1000 * series(test, fitted, rows, False)))
            annual = [error[0] for error in errors]
            spread = f"{min(annual):.2f} to {max(annual):.2f}" if len(errors) > 1 else ""
            table.append([name, kind, *(f"{e:.1f}" for e in np.mean(errors, axis=0)), spread])
    columns = ["Method", "Index", "Year", *SEASONS, f"Year, {SEEDS} seeds"]
    print_table("RMSE in % of the measurements' quadratic mean", columns, table)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
