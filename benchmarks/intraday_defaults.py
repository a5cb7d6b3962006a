"""Fit pvdaemon/intraday/defaults.json, the intraday correction of a site with no record.

    python benchmarks/intraday_defaults.py SETTINGS:FIRST:LAST [SETTINGS:FIRST:LAST ...]

Each plant is backtested over its days, and counts the same. Those that measure quarter hours also
give the defaults for such meters.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pvdaemon.backtest.plan import Plan, Retrain
from pvdaemon.backtest.replay import replay
from pvdaemon.config import Site, load_settings
from pvdaemon.forecast import Forecast
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.intraday.defaults import DEFAULTS, LEVELS
from pvdaemon.intraday.learning import band_around, scores_of
from pvdaemon.intraday.past import Past
from pvdaemon.intraday.regression import DAMPING
from pvdaemon.vocabulary import QUARTERS

RIDGE = 0.0005, 0.01
"""At the shortest lead, and more for each hour after it."""
TAPER = (2, 6), (1, 0.6)
"""Between these leads in hours the mean shrinks so far, since there plants differ the most."""
Plant = tuple[Site, Sequence[Forecast], Hourly]


def quantile_regression(x: Floats, y: Floats, weight: Floats, level: float, signed: bool) -> Floats:
    """Coefficients of least pinball loss, by reweighted least squares; none negative if asked."""
    from scipy.optimize import nnls

    coefficients: Floats = np.zeros(x.shape[1])
    for _ in range(30):
        miss = y - x @ coefficients
        w = weight * np.where(miss > 0, level, 1 - level) / np.maximum(np.abs(miss), 1e-3)
        moments = (x.T * w) @ x
        moments += 1e-4 * np.trace(moments) / len(moments) * np.eye(len(moments))
        if signed:
            coefficients = np.linalg.solve(moments, (x.T * w) @ y)
        else:
            root = np.linalg.cholesky(moments)
            coefficients = nnls(root.T, np.linalg.solve(root, (x.T * w) @ y))[0]
    return coefficients


def fitted(plants: Sequence[Plant], per_hour: int) -> dict[str, Floats]:
    """The fields of `Defaults`."""
    pasts = []
    for site, record, measured in plants:
        start = record[0].power.start
        days = measured.between(start, start + 24 * len(record))
        pasts.append(Past(site, record, days, per_hour))
    features = [past.situations.of_mean() for past in pasts]
    by_plant = []
    for past, x in zip(pasts, features, strict=True):
        error = past.outcome - past.outlook.mean[past.situations.then]
        rows = np.nan_to_num(np.dstack([x, error])) * ~np.isnan(error)[..., None]
        products = np.einsum("ilf,ilg->lfg", rows, rows)
        by_plant.append(products / products[:, -1:, -1:])
    pooled = np.mean(by_plant, axis=0)
    moments = pooled[:, :-1, :-1]
    hours = np.arange(1, len(pooled) + 1) / per_hour
    ridge = (RIDGE[0] + RIDGE[1] * (hours - hours[0]))[:, None, None] * np.eye(moments.shape[1])
    mean = np.linalg.solve(moments + ridge, pooled[:, :-1, -1:])[..., 0]
    mean *= np.interp(hours, *TAPER)[:, None]

    powers = [
        past.situations.corrected((x * mean).sum(axis=-1) * np.interp(hours, *DAMPING))
        for past, x in zip(pasts, features, strict=True)
    ]
    x = np.vstack([p.situations.of_band(power) for p, power in zip(pasts, powers, strict=True)])
    outcome = np.vstack([np.where(past.judged, past.outcome, np.nan) for past in pasts])
    weight = np.concatenate([np.full(len(power), 1 / len(power)) for power in powers])
    power, band = np.vstack(powers), []
    for lead in range(len(mean)):
        rows = ~np.isnan(outcome[:, lead])
        of_lead, w, miss = x[rows, lead], weight[rows], (outcome - power)[rows, lead]
        median = quantile_regression(of_lead, miss, w, 0.5, signed=True)
        miss = miss - of_lead @ median
        sides = [quantile_regression(of_lead, s * miss, w, 0.9, signed=False) for s in (-1, 1)]
        band.append(np.column_stack([median, *sides]))
    scores = scores_of(outcome, band_around(power, x, np.array(band)))
    return {
        "mean": mean,
        "band": np.array(band),
        "scores": np.nanquantile(scores, LEVELS),
        "moments": moments[: 3 * per_hour].mean(axis=0),
    }


def write(plants: Sequence[Plant], path: Path = DEFAULTS) -> None:
    fine = [plant for plant in plants if plant[2].has(QUARTERS[0])]
    tables: dict[str, Any] = {
        minutes: {name: (np.round(values, 3) + 0.0).tolist() for name, values in fit.items()}
        for minutes, fit in (("60", fitted(plants, 1)), ("15", fitted(fine, 4)))
    }
    text = json.dumps(tables, separators=(",", ":"))
    path.write_text(text.replace('],"', '],\n"').replace('},"', '},\n"') + "\n")


def main(arguments: Sequence[str]) -> None:
    plants: list[Plant] = []
    for argument in arguments:
        path, first, last = argument.rsplit(":", 2)
        settings = load_settings(Path(path))
        plan = Plan(date.fromisoformat(first), date.fromisoformat(last), Retrain.monthly, (0,))
        replayed = replay(settings, settings.sites[0], plan)
        plants.append((replayed.place, replayed.forecasts, replayed.measured))
    write(plants)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1:])
