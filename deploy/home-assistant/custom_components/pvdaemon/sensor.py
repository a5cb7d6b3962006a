"""Power now, the rest of today, each day's energy, skill and status."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import CONF_URL, PERCENTAGE, EntityCategory, UnitOfEnergy, UnitOfPower
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.device_registry import DeviceEntryType, DeviceInfo
from homeassistant.helpers.entity_platform import AddEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .api import CONF_SITE, DOMAIN
from .coordinator import Coordinator, Entry, Snapshot

PARALLEL_UPDATES = 0


@dataclass(frozen=True, kw_only=True)
class Description(SensorEntityDescription):
    value: Callable[[Snapshot], Any]
    attributes: Callable[[Snapshot], dict[str, Any]] = lambda _: {}
    needs_forecast: bool = True


def _skill_percent(now: Snapshot) -> float | None:
    skill = now.site["skill_30d"]
    return None if skill is None else round(100 * skill, 1)


def _problems(now: Snapshot) -> dict[str, Any]:
    problems = now.site["problems"]
    return {
        "problems": [problem["code"] for problem in problems],
        "details": [f"{problem['title']}: {problem['detail']}" for problem in problems],
        "issued_at": now.site["issued_at"],
    }


REMAINING = Description(
    key="remaining_today",
    device_class=SensorDeviceClass.ENERGY,
    native_unit_of_measurement=UnitOfEnergy.KILO_WATT_HOUR,
    suggested_display_precision=1,
    value=lambda now: now.series["remaining_today_kwh"],
)
SENSORS = (
    Description(
        key="power_now",
        device_class=SensorDeviceClass.POWER,
        state_class=SensorStateClass.MEASUREMENT,
        native_unit_of_measurement=UnitOfPower.KILO_WATT,
        suggested_display_precision=2,
        value=lambda now: now.series["power_now_kw"],
    ),
    REMAINING,
    Description(
        key="skill",
        entity_category=EntityCategory.DIAGNOSTIC,
        state_class=SensorStateClass.MEASUREMENT,
        native_unit_of_measurement=PERCENTAGE,
        value=_skill_percent,
        needs_forecast=False,
    ),
    Description(
        key="status",
        entity_category=EntityCategory.DIAGNOSTIC,
        device_class=SensorDeviceClass.ENUM,
        options=["ok", "warning", "critical"],
        value=lambda now: now.site["status"],
        attributes=_problems,
        needs_forecast=False,
    ),
)


def _day(ahead: int) -> Description:
    """The energy of the day so many days after today. It is unknown until a run covers it."""

    def value(now: Snapshot) -> Any:
        days = now.series["days"]
        return days[ahead]["energy_kwh"] if ahead < len(days) else None

    def band(now: Snapshot) -> dict[str, Any]:
        day = now.days[ahead] if ahead < len(now.days) else {}
        return {key: day[key] for key in ("date", "p10", "p90", "fallback") if key in day}

    named = {0: "energy_today", 1: "energy_tomorrow"}.get(ahead)
    return replace(
        REMAINING,
        key=named or f"energy_in_{ahead}_days",
        translation_key=named or "energy_later",
        translation_placeholders={"days": str(ahead)},
        value=value,
        attributes=band,
    )


async def async_setup_entry(hass: HomeAssistant, entry: Entry, add: AddEntitiesCallback) -> None:
    coordinator, days = entry.runtime_data, 0

    @callback
    def add_new_days() -> None:
        """The daemon's `days_ahead` can be raised at any time."""
        nonlocal days
        if (wanted := max(2, len(coordinator.data.days))) > days:
            add([Sensor(coordinator, _day(ahead)) for ahead in range(days, wanted)])
            days = wanted

    add([Sensor(coordinator, description) for description in SENSORS])
    add_new_days()
    entry.async_on_unload(coordinator.async_add_listener(add_new_days))


class Sensor(CoordinatorEntity[Coordinator], SensorEntity):
    entity_description: Description
    _attr_has_entity_name = True
    _unrecorded_attributes = frozenset({"details"})

    def __init__(self, coordinator: Coordinator, description: Description) -> None:
        super().__init__(coordinator)
        entry = coordinator.entry
        self.entity_description = description
        self._attr_translation_key = description.translation_key or description.key
        self._attr_unique_id = f"{entry.entry_id}_{description.key}"
        self._attr_device_info = DeviceInfo(
            identifiers={(DOMAIN, entry.entry_id)},
            entry_type=DeviceEntryType.SERVICE,
            name=f"{entry.data[CONF_SITE]} forecast",
            model="pvdaemon",
            configuration_url=f"{entry.data[CONF_URL]}/sites/{entry.data[CONF_SITE]}",
        )

    @property
    def available(self) -> bool:
        lacking = self.entity_description.needs_forecast and not self.coordinator.data.series
        return super().available and not lacking

    @property
    def native_value(self) -> Any:
        return self.entity_description.value(self.coordinator.data) if self.available else None

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        return self.entity_description.attributes(self.coordinator.data)

    @property
    def attribution(self) -> str | None:
        """The credit that the weather providers' licences ask for."""
        credits = self.coordinator.data.site["attribution"]
        return ". ".join(credit["text"] for credit in credits) or None
