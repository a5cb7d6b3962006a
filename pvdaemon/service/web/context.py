"""What the pages and the API need from the process that serves them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from pvdaemon.config import Settings


@dataclass(frozen=True)
class Context:
    """The settings and the clock of the serving process."""

    settings: Callable[[], Settings]
    """Asked at every request, so a reload shows at once."""
    clock: Callable[[], datetime]
    notice: str | None = None
    """Shown on every page and in every answer, such as that the weather is simulated."""
