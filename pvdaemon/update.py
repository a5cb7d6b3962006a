"""An intraday update: a scheduled forecast, corrected by today's measurements."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

from pvdaemon.forecast import Run
from pvdaemon.stepped import Stepped

INTRADAY, SMART_PERSISTENCE = "intraday", "smart_persistence"
"""With `blend`, the models of an update."""
HORIZON_HOURS = 6


@dataclass(frozen=True)
class Update:
    """The next `HORIZON_HOURS` of a site or group. It never becomes the forecast of record."""

    site: str
    issued_at: datetime
    """It knows the readings before this time."""
    corrected: Run
    """The run whose forecast it corrects."""
    steps: Stepped
    """In kW: `power_kw` and its quantiles, named as a forecast's are. The same for the corrected
    forecast, prefixed `blend_`, and `smart_persistence`."""
