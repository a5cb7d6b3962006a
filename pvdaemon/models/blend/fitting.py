"""What training leaves for the blend: members' errors, calibration, seasons and trust by lead."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Hourly, Mask
from pvdaemon.models.blend.climatology import EARLIER_DAYS, Climatology, fit_seasons
from pvdaemon.models.blend.evidence import (
    ENERGY_STRETCH,
    HOURS_A_DAY,
    UNSTRETCHED,
    Evidence,
    Stretches,
    fit_stretches,
    summed_products,
    training_recency,
)
from pvdaemon.models.blend.extrapolation import learned_sun
from pvdaemon.models.blend.mixing import Mix, mix_members
from pvdaemon.models.blend.spread import HIGH, LOW, MEDIAN, stretched
from pvdaemon.models.blend.trust import (
    departures,
    towards_climatology,
    trust_from,
    weather_driven,
    weather_kw,
)
from pvdaemon.models.families.method import Prediction
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import feasible, predict_members
from pvdaemon.trained import Fitted

NARROW_MEMBERS: Stretches = (1.2, 1.2), ENERGY_STRETCH
"""The calibration to expect of learned quantiles, which come out too narrow."""


def fit_blend(
    inputs: Inputs, held_out: Mapping[str, Prediction], members: Mapping[str, Fitted] | None = None
) -> Fitted:
    """The blend's fit, from the members' predictions for days of history that they had not seen.

    With the fitted `members`, it also learns from the archived weather of each later lead.
    """
    if not held_out:
        return Fitted()
    rows = inputs.history
    errors = np.column_stack([p.power_kw - inputs.power_kw[rows] for p in held_out.values()])
    products, days = summed_products(inputs, errors, training_recency(inputs))
    nrmse = np.sqrt(products.diagonal() / (HOURS_A_DAY * days)).tolist() if days else []
    facts: dict[str, Any] = {"members": list(held_out), "days": days, "sun": learned_sun(inputs)}
    facts["held_out_nrmse"] = dict(zip(held_out, nrmse, strict=False))
    fitted = Fitted({"products": products, **fit_seasons(inputs)}, facts)
    if learned := [p.quantiles_kw for p in held_out.values() if p.quantiles_kw is not None]:
        mix = mix_members(Evidence(inputs, fitted), rows, held_out)
        facts["stretch"] = _stretches(inputs, mix, ~np.isnan(learned[-1][:, 0]), NARROW_MEMBERS)
    if members is not None and inputs.known.weather_by_lead:
        facts["leads"] = _fit_leads(inputs, fitted, weather_driven(held_out), members)
    return fitted


def _stretches(inputs: Inputs, mix: Mix, counts: Mask, prior: Stretches) -> Stretches:
    """The calibration of a mix that covers the history, from the hours that count."""
    band = feasible(inputs, inputs.history, mix.quantiles_kw[:, [LOW, MEDIAN, HIGH]])
    band[~counts] = np.nan
    weight = training_recency(inputs)
    return fit_stretches(inputs, inputs.power_kw, mix.power_kw, band, weight, prior)


def _fit_leads(
    inputs: Inputs, fitted: Fitted, names: list[str], members: Mapping[str, Fitted]
) -> dict[str, dict[str, Any]]:
    """By lead, as text: the `departures` that give its trust, and its calibration.

    The members forecast the last months again from the weather as it was issued at that lead.
    Those months are no part of the climatology's earlier years.
    """
    known = inputs.known
    span = max(known.today - 24 * EARLIER_DAYS, inputs.start), known.today
    measured, tried = known.measured.between(*span), {}
    for lead, feeds in sorted(known.weather_by_lead.items()):
        weather = {name: feeds.get(name, Hourly.empty()).between(*span) for name in known.weather}
        aged = inputs.given(replace(known, measured=measured, weather=weather, weather_by_lead={}))
        predictions, _ = predict_members(aged, names, members, aged.history, held_out=True)
        if predictions:
            mix = mix_members(Evidence(aged, fitted), aged.history, predictions)
            tried[lead] = aged, mix, Climatology(aged, fitted)(aged.history, lead)
    sums = {
        lead: departures(aged, aged.power_kw, weather_kw(mix), usual[0])
        for lead, (aged, mix, usual) in tried.items()
    }
    facts = {}
    for lead, trust in trust_from(sums).items() if sums else ():
        aged, mix, usual = tried[lead]
        day_ahead = stretched(mix.quantiles_kw, *fitted.facts.get("stretch", UNSTRETCHED)[0])
        mix = towards_climatology(replace(mix, quantiles_kw=day_ahead), usual, trust)
        stretches = _stretches(aged, mix, mix.tiers == Fallback.NONE, UNSTRETCHED)
        facts[str(lead)] = {"departures": sums[lead], "stretch": stretches}
    return facts
