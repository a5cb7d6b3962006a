"""Leads past tomorrow: the weather-driven blend, drawn towards climatology.

The members learned from day-ahead weather, and would take a forecast for next week as seriously.
A lead's *trust* is the share of their departure from climatology that comes true, from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Floats
from pvdaemon.models.blend.evidence import TRAINING_WORTH, Evidence, summed_products
from pvdaemon.models.blend.mixing import Mix, fallback_of
from pvdaemon.models.blend.spread import mixture
from pvdaemon.models.inputs import Inputs

CLIMATOLOGY = "climatology"
"""Its name among a forecast's weights."""
USUAL_TRUST = (0.85, 0.7, 0.55, 0.45, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05, 0.03, 0.02, 0.01)
"""Assumed for leads 2 to 14. Too little trust costs less than too much, so these lean low."""
PRIOR_DAYS = 20
"""The days of evidence that `USUAL_TRUST` is worth."""
WEATHER_KW, USUAL_KW = "raw_weather", "raw_climatology"
"""The columns of `Forecast.basis` that hold the two forecasts between which trust decided."""


def weather_driven(names: Iterable[str]) -> list[str]:
    """The members that forecast from the weather."""
    return [name for name in names if fallback_of(name) < Fallback.HISTORY]


def weather_kw(mix: Mix) -> Floats:
    """A mix's power in the hours that the weather reached, and NaN in the others."""
    return np.where(mix.tiers < Fallback.HISTORY, mix.power_kw, np.nan)


def departures(
    inputs: Inputs, measured_kw: Floats, forecast_kw: Floats, usual_kw: Floats
) -> list[float]:
    """The evidence for a trust: the sums of x·y and of x², and the days' worth of them.

    x is the forecast's departure from climatology and y the outcome's, in units of capacity.
    """
    columns = np.column_stack([forecast_kw, measured_kw[: len(usual_kw)]]) - usual_kw[:, None]
    products, days = summed_products(inputs, columns, np.ones(len(columns)))
    return [float(products[0, 1]), float(products[0, 0]), days]


def trust_from(evidence: Mapping[int, Sequence[float] | Floats]) -> dict[int, float]:
    """Each lead's trust from its `departures`, in order of lead. It never rises with the lead."""
    both, own, days = np.array(list(evidence.values()), float).T
    usual = np.array([USUAL_TRUST[lead - 2] for lead in evidence])
    days = np.where(own > 0, days, 0)
    trust = (days * both / np.maximum(own, 1e-12) + PRIOR_DAYS * usual) / (days + PRIOR_DAYS)
    falling = isotonic_regression(trust, weights=days + PRIOR_DAYS, increasing=False).x
    return dict(zip(evidence, np.clip(falling, 0, 1).tolist(), strict=True))


def learned_trust(leads: Mapping[int, Evidence]) -> dict[int, float]:
    """Each lead's trust, from the archived issues that training saw and from the record."""
    sums = {}
    for lead, evidence in leads.items():
        inputs, basis = evidence.inputs, evidence.basis
        archived = evidence.fitted.facts.get("leads", {}).get(str(lead), {})
        published = departures(inputs, inputs.observed_kw, basis[WEATHER_KW], basis[USUAL_KW])
        sums[lead] = TRAINING_WORTH * np.array(archived.get("departures", [0, 0, 0])) + published
    return trust_from(sums)


def towards_climatology(mix: Mix, usual: tuple[Floats, Floats], trust: float) -> Mix:
    """A mix of weather-driven members, with climatology for the rest of `trust`.

    The outcome is taken to follow one distribution or the other, so the band widens where they
    disagree. Hours that the weather does not reach are climatology alone.
    """
    usual_kw, usual_quantiles_kw = usual
    reached = mix.tiers < Fallback.HISTORY
    share = trust * reached
    weights = {name: trust * weight for name, weight in mix.weights.items()}
    return Mix(
        share * mix.power_kw + (1 - share) * usual_kw,
        mixture(mix.quantiles_kw, usual_quantiles_kw, share),
        np.where(reached, mix.tiers, float(Fallback.CLIMATOLOGY)),
        weights | {CLIMATOLOGY: max(1 - sum(weights.values()), 0)},
        mix.derating,
    )
