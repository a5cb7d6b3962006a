"""The forecast that the Energy dashboard draws."""

from __future__ import annotations

from collections import defaultdict
from datetime import datetime

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant


async def async_get_solar_forecast(
    hass: HomeAssistant, config_entry_id: str
) -> dict[str, dict[str, float]] | None:
    """The best estimate in Wh, by the start of each UTC hour. None while there is none."""
    entry = hass.config_entries.async_get_entry(config_entry_id)
    if entry is None or entry.state is not ConfigEntryState.LOADED:
        return None
    coordinator = entry.runtime_data
    if not (coordinator.last_update_success and (series := coordinator.data.series)):
        return None
    wh: dict[str, float] = defaultdict(float)
    for step in series["steps"]:
        if step["power_kw"] is not None:
            hour = datetime.fromisoformat(step["time"]).replace(minute=0)
            wh[hour.isoformat()] += 1000 * step["power_kw"] * series["step_minutes"] / 60
    return {"wh_hours": {hour: round(energy, 1) for hour, energy in wh.items()}}
