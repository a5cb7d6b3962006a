"""Solar forecasts from a pvdaemon, as sensors and in the Energy dashboard."""

from __future__ import annotations

from homeassistant.const import Platform
from homeassistant.core import HomeAssistant

from .coordinator import Coordinator, Entry

PLATFORMS = [Platform.SENSOR]


async def async_setup_entry(hass: HomeAssistant, entry: Entry) -> bool:
    entry.runtime_data = Coordinator(hass, entry)
    await entry.runtime_data.async_config_entry_first_refresh()
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    return True


async def async_unload_entry(hass: HomeAssistant, entry: Entry) -> bool:
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)
