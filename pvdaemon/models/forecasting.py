"""From what is known and the trained models to a forecast."""

from __future__ import annotations

import math

import numpy as np

from pvdaemon.config.methods import BLEND
from pvdaemon.forecast import Fallback, Forecast, Run, quantile_name
from pvdaemon.hourly import Floats, Hourly
from pvdaemon.known import Known
from pvdaemon.models.blend import Evidence, mix_members
from pvdaemon.models.blend.calibration import RAW_BAND
from pvdaemon.models.blend.spread import HIGH, LOW, MEDIAN, at_levels
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import feasible, predict_members
from pvdaemon.timeline import LEADS
from pvdaemon.trained import Fitted, Trained


def predict(known: Known, trained: Trained | None, run: Run) -> Forecast:
    """Today's and tomorrow's forecast. There always is one, however little is known."""
    site = known.site
    inputs = Inputs(known, trained.plant if trained else None)
    rows, fitted = inputs.horizon, trained.members if trained else {}
    members, stood_aside = predict_members(
        inputs, dict.fromkeys([*site.models.members, *fitted]), fitted, rows
    )
    if trained:
        stood_aside |= {n: why for n, why in trained.stood_aside.items() if n in stood_aside}

    # A millionth of the plant's size is plenty, and keeps every output short and alike.
    decimals = max(6 - math.floor(math.log10(inputs.capacity_kw)), 0)
    limit_kw = site.ac_limit_kw or np.inf

    def rounded(values: Floats) -> Floats:
        return np.minimum(np.round(values, decimals), limit_kw) + 0.0  # + 0.0 turns -0.0 into 0.0

    levels = site.models.quantiles
    names = [quantile_name(level) for level in levels]
    split = known.tomorrow - known.today
    mixes, quantiles, energy, used = [], [], {}, []
    for lead, part in zip(LEADS, (slice(split), slice(split, None)), strict=True):
        evidence = Evidence(inputs, trained.blend if trained else Fitted(), lead)
        mix = evidence.derated(mix_members(evidence, rows, members, part))
        level = Fallback(int(mix.level.max()))
        hourly, daily = evidence.calibrated(mix, level)
        most_kwh = limit_kw * max(inputs.sky.sun_up[rows][part].sum(), 1)
        ranges = np.clip(at_levels(daily[None], levels)[0], 0, most_kwh)
        totals = np.round([rounded(mix.power_kw).sum(), *ranges], decimals).tolist()
        energy[lead] = dict(zip(["energy_kwh", *names], totals, strict=True))
        mixes.append(mix)
        quantiles.append(at_levels(hourly, levels))
        used.append(np.full(len(hourly), level))

    power = np.concatenate([mix.power_kw for mix in mixes])
    raw_band = np.vstack([mix.quantiles_kw[:, [LOW, MEDIAN, HIGH]] for mix in mixes])
    start = known.today
    return Forecast(
        site=site.id,
        run=run,
        tomorrow=known.tomorrow,
        power=Hourly.of(
            start, {BLEND: rounded(power), **{n: rounded(m.power_kw) for n, m in members.items()}}
        ),
        quantiles=Hourly(
            start, tuple(names), rounded(feasible(inputs, rows, np.vstack(quantiles)))
        ),
        energy=energy,
        weights={
            lead: {name: round(share, 4) for name, share in mix.weights.items()}
            for lead, mix in zip(LEADS, mixes, strict=True)
        },
        fallback=Fallback(int(np.concatenate(used).max())),
        basis=Hourly.of(
            start,
            {
                "daylight": inputs.sky.elevation[rows] > 5,
                "clear_sky_kw": rounded(inputs.clear_kw[rows] * inputs.scale),
                "level": np.concatenate(used),
                "derating": np.concatenate([mix.derating for mix in mixes]),
                "raw_mean": rounded(power),
                **dict(zip(RAW_BAND, rounded(raw_band).T, strict=True)),
            },
        ),
        irradiance=Hourly.of(
            start,
            {n: np.round(m.poa_global, 2) for n, m in members.items() if m.poa_global is not None},
        ),
        stood_aside=stood_aside,
        fingerprint=site.digest(),
    )
