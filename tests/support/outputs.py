"""Forecasts of several days and intraday updates, with values that a test can work out."""

from datetime import time, timedelta

import numpy as np

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Hourly
from pvdaemon.stepped import Stepped
from pvdaemon.timeline import day_start, local_instant
from pvdaemon.update import Update
from pvdaemon.vocabulary import QUARTERS
from tests.support.record import TODAY, bell, make_forecast

NO_WEATHER = {"physical": "no weather for these hours"}


def long_forecast(site, day=TODAY, days_ahead=7, **facts):
    """Lead n is 1 - n/20 bells, so 30 - 1.5 n kWh. The weather ends after lead 4."""
    leads = range(days_ahead + 1)
    shape = bell(site.zone, day, days_ahead + 1)
    starts = [day_start(day + timedelta(lead), site.zone) for lead in leads]
    lead_of = np.searchsorted(starts, shape.hours, side="right") - 1
    start, power = shape.start, (1 - lead_of / 20) * shape["power_kw"]
    physical = np.where(lead_of <= 4, 2 * power, np.nan)
    kwh = [30 - 1.5 * lead for lead in leads]
    fields = {
        "later": tuple(starts[2:]),
        "power": Hourly.of(start, {"blend": power, "physical": physical}),
        "quantiles": Hourly.of(start, {"p10": power / 2, "p50": power, "p90": 1.5 * power}),
        "energy": {
            lead: {"energy_kwh": e, "p10": e - 5, "p50": e, "p90": e + 5}
            for lead, e in enumerate(kwh)
        },
        "weights": {lead: {"physical": 1.0} if lead <= 4 else {} for lead in leads},
        "basis": Hourly.of(start, {"daylight": np.sign(power)}),
        "fallback_by_lead": {n: Fallback.NONE if n <= 4 else Fallback.CLIMATOLOGY for n in leads},
        "stood_aside_by_lead": {lead: {} if lead <= 4 else NO_WEATHER for lead in leads},
    }
    return make_forecast(site, day, **{**fields, **facts})


def flat_update(site, clock, kw, day=TODAY, minutes=15, blend_kw=6.0, persistence_kw=4.0):
    """Six hours at `kw`, within 1 kW either way, that correct that day's morning run."""
    issued_at, ones = local_instant(day, clock, site.zone), np.ones(360 // minutes)
    own = {"power_kw": kw, "p10": kw - 1, "p50": kw, "p90": kw + 1}
    columns = own | {f"blend_{name}": blend_kw for name in own}
    columns["smart_persistence"] = persistence_kw
    steps = Stepped.of(issued_at.timestamp(), minutes, {n: v * ones for n, v in columns.items()})
    return Update(site.id, issued_at, make_forecast(site, day, at=time(9)).run, steps)


def with_quarters(measured, shares=(1, 1, 1, 1)):
    """The series with quarter hours that are these shares of each hour's mean."""
    power = measured["power_kw"]
    return measured.assign({n: share * power for n, share in zip(QUARTERS, shares, strict=True)})


def moved(settings):
    """The settings with the first site's longitude corrected."""
    first = settings.sites[0].model_copy(update={"longitude": settings.sites[0].longitude + 1})
    return settings.model_copy(update={"sites": (first, *settings.sites[1:])})
