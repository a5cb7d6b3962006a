"""Released module paths that have moved. Importing an old path gives the module at the new one."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "models.calibration": "models.blend.calibration",
    "models.conversion": "models.families.conversion",
    "models.day_networks": "models.families.day_networks",
    "models.derating": "models.blend.derating",
    "models.features": "models.inputs.features",
    "models.hourly_regression": "models.families.hourly_regression",
    "models.level": "models.inputs.size",
    "models.method": "models.families.method",
    "models.past_days": "models.families.past_days",
    "models.past_weather": "models.families.past_weather",
    "models.portfolio": "models.blend.portfolio",
    "models.recent": "models.inputs.recent",
    "models.scaling": "models.inputs.scaling",
    "models.sensor": "models.plant.sensor",
    "models.sky_index": "models.families.sky_index",
    "models.soiling": "models.plant.soiling",
    "models.split": "models.networks.split",
    "models.spread": "models.blend.spread",
    "models.steps": "models.inputs.size_changes",
    "models.trees": "models.families.trees",
    "models.weather": "models.inputs.weather",
    "models.weighting": "models.blend.weighting",
    "publishing.quarter_hours": "quarters.smoothing",
}
"""The old path and the new one, both within `pvdaemon`."""


class MovedModules:
    """The import system's finder and loader for the paths in `MOVED`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "pvdaemon" or old not in MOVED:
            return None
        return ModuleSpec(name, self, loader_state=f"{package}.{MOVED[old]}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever `sys.modules` holds once this is done.
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    """Make the old paths importable. It goes first, so that no stale file stands in for one."""
    sys.meta_path.insert(0, MovedModules())
