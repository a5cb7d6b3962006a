"""Polling one site or group of the daemon."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryAuthFailed
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed

from .api import CONF_SITE, DOMAIN, DaemonError, TokenError, get

LOGGER = logging.getLogger(__package__)
INTERVAL = timedelta(minutes=1)

Entry = ConfigEntry["Coordinator"]


@dataclass(frozen=True)
class Snapshot:
    """The daemon's answers at one time."""

    site: dict[str, Any]
    series: dict[str, Any] = field(default_factory=dict)
    """The best estimate in quarter hours. Empty while no forecast covers today."""
    days: list[dict[str, Any]] = field(default_factory=list)
    """The newest scheduled forecast's days, from today."""


class Coordinator(DataUpdateCoordinator[Snapshot]):
    def __init__(self, hass: HomeAssistant, entry: Entry) -> None:
        super().__init__(hass, LOGGER, config_entry=entry, name=DOMAIN, update_interval=INTERVAL)
        self.entry = entry

    async def _async_update_data(self) -> Snapshot:
        settings = self.entry.data
        path = f"sites/{settings[CONF_SITE]}"
        try:
            if (site := await get(self.hass, settings, path)) is None:
                raise UpdateFailed(f"The daemon no longer has the site {settings[CONF_SITE]}")
            forecast = await get(self.hass, settings, f"{path}/forecast")
            series = await get(self.hass, settings, f"{path}/series?step=15")
        except TokenError as error:
            raise ConfigEntryAuthFailed(str(error)) from None
        except DaemonError as error:
            raise UpdateFailed(str(error)) from None
        if forecast is None or series is None:
            return Snapshot(site)
        days = [forecast["today"], forecast["tomorrow"], *forecast.get("later", ())]
        return Snapshot(site, series, [day for day in days if day])
