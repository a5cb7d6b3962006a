"""A simulated weather forecast: observations with a weather model's faults, from a fixed seed."""

from __future__ import annotations

import numpy as np
import pandas as pd

SEED = 50
USUAL_INDEX = 0.75
INDEX_RANGE = 0.08, 1.02
KEPT_BY_LEAD = (1, 1, 0.9, 0.78, 0.65, 0.52, 0.4, 0.3)
"""By lead, the correlation of its clouds with those of the day-ahead forecast. Assumed."""
ISSUE_TIME = pd.Timedelta(hours=7)


def simulated_forecast(observed: pd.DataFrame) -> pd.DataFrame:
    """Day-ahead `ghi` in W/m² and `temp_air` in °C, for the hours of the observations.

    Clouds come early or late, are blurred over some hours and drawn towards the usual, and are off
    by an error that lasts for hours and is least under a clear sky.
    """
    rng, hours = np.random.default_rng(SEED), np.arange(len(observed))

    def wander(span_hours: int) -> np.ndarray:
        knots = rng.normal(size=len(hours) // span_hours + 2)
        noise = np.interp(hours / span_hours, np.arange(len(knots)), knots)
        return noise / noise.std()

    clear = observed["ghi_clear"]
    index = _clear_sky_index(observed["ghi"], clear)
    mistimed = pd.Series(np.interp(hours + 1.5 * wander(24), hours, index))
    blurred = mistimed.rolling(5, center=True, min_periods=1).mean().to_numpy()
    doubt = 0.08 + 0.2 * (1 - blurred)
    error = doubt * (0.8 * wander(24) + 0.6 * wander(4))
    expected = np.clip(0.85 * blurred + 0.15 * USUAL_INDEX + error, *INDEX_RANGE)
    return pd.DataFrame(
        {"ghi": clear * expected, "temp_air": observed["temp_air"] + 1.8 * wander(12)}
    )


def simulated_issues(observed: pd.DataFrame, zone: str, weekly_from: pd.Timestamp) -> pd.DataFrame:
    """One issue each morning: `simulated_forecast`'s columns and `issued_at`, by UTC hour.

    Issues reach a week ahead from `weekly_from` on, and to the next day before that. The longer
    the lead, the more of its clouds are those of an unrelated, earlier day.
    """
    day_ahead, clear = simulated_forecast(observed), observed["ghi_clear"]
    clouds = _clear_sky_index(day_ahead["ghi"], clear) - USUAL_INDEX
    days = pd.DatetimeIndex(observed.index).tz_convert(zone).tz_localize(None).normalize()
    leads = []
    for lead, kept in enumerate(KEPT_BY_LEAD):
        issued_at = (days - pd.Timedelta(days=lead) + ISSUE_TIME).tz_localize(zone)
        rows = day_ahead.assign(issued_at=issued_at.tz_convert("UTC"))
        if kept < 1:
            unrelated = np.roll(clouds, 24 * (2 * lead + 3))
            index = USUAL_INDEX + kept * clouds + np.sqrt(1 - kept**2) * unrelated
            rows = rows.assign(ghi=clear * np.clip(index, *INDEX_RANGE))[issued_at >= weekly_from]
        leads.append(rows)
    return pd.concat(leads).sort_values(["issued_at", "time"])


def _clear_sky_index(ghi: pd.Series, clear: pd.Series) -> np.ndarray:
    """Irradiance over that of a clear sky, interpolated through the nights."""
    return (ghi / clear.where(clear > 50)).interpolate(limit_direction="both").to_numpy()
