"""Settings of the forecasting methods."""

from __future__ import annotations

from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from pvdaemon.config.section import Section

BLEND = "blend"
POOLED = "pooled"
"""The member that sites of one settings file share. It joins by itself, and need not be named."""
LEARN_FROM_WEATHER = frozenset(
    {"ensemble", "quantile_ensemble", "kernel_regression", "quantile_forest", "boosted_trees"}
)
FIRST_DEFAULTS = (
    "ensemble",
    "quantile_ensemble",
    "kernel_regression",
    "quantile_forest",
    "boosted_trees",
    "robust_mlp",
    "calibrated_physical",
    "physical",
    "clear_sky_persistence",
    "persistence",
)
"""The default members of the first release. Stored digests of the settings count from these."""
FORMER_DEFAULTS = ("quantile_forest",)
"""No default for a new site. One whose models have them keeps them, unless it sets `members`."""
DEFAULT_MEMBERS = tuple(name for name in FIRST_DEFAULTS if name not in FORMER_DEFAULTS)
MEMBERS = (*FIRST_DEFAULTS, "irradiance_hybrid", "csi_mlp", "csi_committee", "csi_ar")

Trainer = Literal["adamw", "lm-fast", "lm-slow"]
LM_STEPS = 200
"""Only a bound: early stopping ends nearly every training well before it."""
Index = Literal["clear-sky", "clearness", "raw"]
"""What a series is divided by: its clear-sky value, the irradiance above the air, or nothing."""
WindowHours = Annotated[int, Field(ge=1, le=24)]
"""The hours nearest to solar noon. Left unset, they are those of the site's longest day."""
Lags = Annotated[int, Field(ge=1, le=30)]
Penalty = Annotated[float, Field(ge=0, le=1)]
Layout = Annotated[
    tuple[Annotated[int, Field(ge=1, le=2048)], ...], Field(min_length=1, max_length=2)
]


def check_member(name: str) -> str:
    if name not in (*MEMBERS, POOLED):
        close = get_close_matches(name, (*MEMBERS, POOLED), n=1)
        hint = f'Did you mean "{close[0]}"?' if close else f"Choose from {', '.join(MEMBERS)}"
        raise ValueError(f'"{name}" is not a model. {hint}')
    return name


class NetworkSettings(Section):
    """What every method made of networks lets the user choose."""

    hidden: Layout = (120,)
    networks: int = Field(10, ge=1, le=1000)
    trainer: Trainer = "adamw"
    epochs: int | None = Field(None, ge=1)
    """Passes over the data for AdamW; the most steps for Levenberg-Marquardt."""
    l2: Penalty | None = None
    """The penalty on the weights, in place of the method's own choice."""
    ADAMW_EPOCHS: ClassVar[int] = 20

    @property
    def most_epochs(self) -> int:
        """`epochs`, or the default that suits the trainer."""
        return self.epochs or (self.ADAMW_EPOCHS if self.trainer == "adamw" else LM_STEPS)


class QuantileEnsembleSettings(NetworkSettings):
    hidden: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field(
        (48, 32, 32), min_length=1, max_length=3
    )
    networks: int = Field(5, ge=1, le=1000)


class RobustSettings(NetworkSettings):
    hidden: Layout = (32,)
    networks: int = Field(5, ge=1, le=1000)
    loss: Literal["pseudo-huber", "squared"] = "pseudo-huber"
    delta: float = Field(0.1, ge=0.001, le=10)
    """Where the pseudo-Huber loss turns linear, as a fraction of the plant's capacity."""
    lag_days: Lags = 7
    index: Literal["raw", "clear-sky"] = "raw"
    window_hours: WindowHours | None = None


class CsiArSettings(Section):
    index: Index = "clear-sky"
    window_hours: WindowHours | None = None


class CsiMlpSettings(NetworkSettings, CsiArSettings):
    hidden: Layout = (2,)
    networks: int = Field(5, ge=1, le=1000)
    trainer: Trainer = "lm-fast"
    lag_days: Lags = 3
    past_weather: bool = True
    """Add the past weather that correlates with the index to be forecast."""


class CsiCommitteeSettings(CsiMlpSettings):
    lag_days: Lags = 8


class HybridSettings(NetworkSettings):
    hidden: Layout = (32,)
    networks: int = Field(5, ge=1, le=1000)


class ModelSettings(Section):
    members: tuple[str, ...] = Field(FIRST_DEFAULTS, min_length=1)
    """As set. See `in_use` for those that run when it is not."""
    quantiles: tuple[float, ...] = (0.1, 0.5, 0.9)
    seed: int = Field(0, ge=0, lt=2**31)
    retrain_days: int = Field(7, ge=1)
    history_days: int = Field(1095, ge=30)
    pool: bool = True
    """Whether the site and others of its settings file learn from each other."""
    ensemble: NetworkSettings = NetworkSettings()
    quantile_ensemble: QuantileEnsembleSettings = QuantileEnsembleSettings()
    robust_mlp: RobustSettings = RobustSettings()
    irradiance_hybrid: HybridSettings = HybridSettings()
    csi_mlp: CsiMlpSettings = CsiMlpSettings()
    csi_committee: CsiCommitteeSettings = CsiCommitteeSettings()
    csi_ar: CsiArSettings = CsiArSettings()

    @property
    def pooled(self) -> bool:
        """Whether `pool` is on, and `members` name one that learns power from the weather."""
        return self.pool and not (LEARN_FROM_WEATHER | {POOLED}).isdisjoint(self.members)

    def in_use(self, trained_before: Collection[str] = ()) -> tuple[str, ...]:
        """The members to run: those set, or else the defaults and any former one already had."""
        if "members" in self.model_fields_set:
            return self.members
        return tuple(n for n in FIRST_DEFAULTS if n in DEFAULT_MEMBERS or n in trained_before)

    @field_validator("members")
    @classmethod
    def _known_members(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        members = tuple(dict.fromkeys(check_member(name) for name in names if name != BLEND))
        if not members:
            raise ValueError("name at least one model for the blend to be made of")
        return members

    @field_validator("quantiles")
    @classmethod
    def _usable_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        for level in levels:
            if not 0.001 <= level <= 0.999:
                raise ValueError(f"{level} is not between 0.001 and 0.999. Write P25 as 0.25")
        # P10, P50 and P90 are part of the CSV and the metrics, so they are always made.
        return tuple(sorted({round(level, 3) for level in (*levels, 0.1, 0.5, 0.9)}))
