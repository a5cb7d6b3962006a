"""Error measures over aligned hours."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pvdaemon.forecast import quantile_level
from pvdaemon.hourly import Floats, Mask


@dataclass(frozen=True)
class Errors:
    """A forecast's errors. `nrmse`, `nmae`, `bias` and `pinball` are shares of nominal power."""

    hours: int
    skill: float | None
    """1 - RMSE / RMSE of persistence. None where persistence made no error."""
    nrmse: float
    nmae: float
    """Of P50 where there is one, since the median is the forecast that minimises it."""
    bias: float
    """Positive when the forecast was too high."""
    pinball: float | None = None
    coverage: float | None = None
    """The share of daylight hours that fell within P10 to P90."""


def rmse(error: Floats) -> float:
    """The root mean square of errors shaped (steps,), in their unit."""
    return float(np.sqrt(error @ error / len(error)))


def pinball(measured: Floats, quantiles: Floats, levels: Floats) -> float:
    """The mean pinball loss of quantiles shaped (steps, levels), in the unit of `measured`."""
    error = measured[:, None] - quantiles
    return float(np.maximum(levels * error, (levels - 1) * error).mean())


def errors_of(
    forecast: Floats,
    measured: Floats,
    persistence: Floats,
    nominal_kw: float,
    quantiles: Mapping[str, Floats] | None = None,
    daylight: Mask | None = None,
) -> Errors | None:
    """The errors over the hours that have all three series, in kW; None if there is none."""
    counted = ~np.isnan(forecast + measured + persistence)
    if not counted.any():
        return None
    truth = measured[counted]
    error = forecast[counted] - truth
    reference = rmse(persistence[counted] - truth)
    median_error, loss, coverage = error, None, None
    if quantiles:
        # The set of quantiles can change with the settings. Those that every hour has are scored.
        whole = {n: q[counted] for n, q in quantiles.items() if not np.isnan(q[counted]).any()}
        levels = np.array([quantile_level(name) for name in whole])
        loss = pinball(truth, np.column_stack(list(whole.values())), levels) / nominal_kw
        median_error = whole["p50"] - truth
        if daylight is not None and daylight[counted].any():
            inside = (whole["p10"] <= truth) & (truth <= whole["p90"])
            coverage = float(inside[daylight[counted]].mean())
    return Errors(
        hours=len(truth),
        skill=1 - rmse(error) / reference if reference > 0 else None,
        nrmse=rmse(error) / nominal_kw,
        nmae=float(np.abs(median_error).sum()) / len(truth) / nominal_kw,
        bias=float(error.sum()) / len(truth) / nominal_kw,
        pinball=loss,
        coverage=coverage,
    )


def errors_of_each(
    forecasts: Floats, measured: Floats, persistence: Floats, nominal_kw: float
) -> list[Errors | None]:
    """`errors_of` each column of forecasts shaped (hours, models), without quantiles."""
    reference = persistence - measured
    error = forecasts.T - measured
    counted = ~np.isnan(error + reference)
    error[~counted] = 0
    sums = (
        counted.sum(axis=1),
        np.einsum("ij,ij->i", error, error),
        counted @ np.where(np.isnan(reference), 0, reference**2),
        np.abs(error).sum(axis=1),
        error.sum(axis=1),
    )
    return [
        Errors(
            hours=int(hours),
            skill=1 - math.sqrt(squares / theirs) if theirs > 0 else None,
            nrmse=math.sqrt(squares / hours) / nominal_kw,
            nmae=absolute / hours / nominal_kw,
            bias=signed / hours / nominal_kw,
        )
        if hours
        else None
        for hours, squares, theirs, absolute, signed in np.array(sums).T.tolist()
    ]
