"""What a forecasting method is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pvdaemon.forecast import Fallback
from pvdaemon.hourly import Floats
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.inputs.lacking import StandAside, TooLittleHistory
from pvdaemon.trained import Fitted

__all__ = ["Method", "Prediction", "StandAside", "TooLittleHistory"]


@dataclass(frozen=True)
class Prediction:
    """A method's forecast in kW, one row for each hour asked for; NaN where it has no answer.

    The caller sets nights to zero and applies the inverter's limit.
    """

    power_kw: Floats
    quantiles_kw: Floats | None = None
    """One column for each of `distribution.LEVELS`."""
    poa_global: Floats | None = None


@dataclass(frozen=True)
class Method:
    """A way of forecasting power: how it predicts and, if it learns, how it is fitted."""

    predict: Callable[[Inputs, Fitted, slice, bool], Prediction]
    """`(inputs, fitted, rows, held_out)`. A row may use only measurements of days up to
    `inputs.last_known_day`. With `held_out` the rows are those of training, and each must be
    answered by parameters that never saw its day, or be NaN."""
    fit: Callable[[Inputs], Fitted] | None = None
    fallback: Fallback = Fallback.NONE
    """The forecast's fallback when this is the best member left."""

    @property
    def needs(self) -> str:
        """The input without which it has no answer, for messages."""
        return "recent measurements" if self.fallback is Fallback.HISTORY else "weather forecast"
