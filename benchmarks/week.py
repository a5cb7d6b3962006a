"""Accuracy and calibration at each lead, beside the mean day of the last 30.

    python -m benchmarks.week SETTINGS FIRST LAST

SETTINGS names one site, its `days_ahead`, and a weather file with issue times that reach that far.
"""

from __future__ import annotations

import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from pvdaemon.backtest.plan import Plan, Replay, Retrain
from pvdaemon.backtest.replay import replay
from pvdaemon.config import load_settings
from pvdaemon.config.methods import BLEND
from pvdaemon.cycle.ingest import ingest
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.models.blend.trust import CLIMATOLOGY
from pvdaemon.models.inputs.weather import mean_known
from pvdaemon.store import Store
from pvdaemon.timeline import instant_of

MEAN_DAYS = 30
COLUMNS = "Lead", "RMSE", "÷ mean day", "Hours in P10-P90", "Days in P10-P90", "Mean trust"


def mean_day(measured: Hourly, start: int, end: int, lead_days: int) -> Floats:
    """Each hour's mean kW over the last days that a run at this lead knew."""
    lags = [24 * (lead_days + 1 + day) for day in range(MEAN_DAYS)]
    return mean_known([measured.between(start - lag, end - lag)["power_kw"] for lag in lags])


def row(replayed: Replay, measured: Hourly, lead: int) -> list[object]:
    """One lead's figures, under `COLUMNS`."""
    start, end = replayed.span
    truth = replayed.measured.between(start, end)["power_kw"]
    power, band, basis = (replayed.table(name, lead) for name in ("power", "quantiles", "basis"))
    errors = np.array([power[BLEND], mean_day(measured, start, end, lead)]) - truth
    blend, usual = np.sqrt((errors[:, ~np.isnan(errors).any(axis=0)] ** 2).mean(axis=1))
    lit = (basis["daylight"] > 0) & ~np.isnan(truth)
    hours = ((band["p10"] <= truth) & (truth <= band["p90"]))[lit]
    scored = [f for f in replayed.forecasts if start <= f.span(lead)[0] < end]
    made = [replayed.measured.between(*f.span(lead))["power_kw"].sum() for f in scored]
    days = [
        f.energy[lead]["p10"] <= kwh <= f.energy[lead]["p90"]
        for f, kwh in zip(scored, made, strict=True)
        if not np.isnan(kwh)
    ]
    trust = np.mean([1 - f.weights[lead].get(CLIMATOLOGY, 0) for f in scored])
    return [
        lead,
        f"{100 * blend / replayed.site.nominal_kw:.2f}",
        f"{blend / usual:.3f}",
        f"{hours.mean():.3f}",
        f"{np.mean(days):.2f}",
        f"{trust:.2f}",
    ]


def main(path: Path, first: date, last: date) -> Replay:
    settings = load_settings(path, environment={})
    (site,), leads = settings.sites, tuple(settings.schedule.leads)
    replayed = replay(settings, site, Plan(first, last, Retrain.monthly, leads))
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder), durable=False) as store:
        start, end = replayed.span
        ingest(site, store, instant_of(end), live=False, weather=False)
        measured = store.measurements.read(site.id, start - 24 * (MEAN_DAYS + len(leads)), end)
    rows = [row(replayed, measured, lead) for lead in leads]
    print_table(f"{site.id}: RMSE in % of nominal power", COLUMNS, rows)
    return replayed


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *map(date.fromisoformat, sys.argv[2:]))
