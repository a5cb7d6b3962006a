"""What the status page and the backtest's report share: their look, charts and number formats.

Charts are SVG written by a template. They need no plotting library, follow the reader's colour
scheme and window, and carry their values in a table.
"""

from __future__ import annotations

import math
from pathlib import Path

import jinja2

from pvdaemon import __version__

ASSETS = Path(__file__).parent / "assets"
MISSING = "–"


def number(value: float | None, digits: int) -> str:
    """A value as text, with a true minus sign, or a dash if it is missing.

    >>> number(-0.001, 1), number(-1234.5, 1), number(None, 1)
    ('0.0', '−1,234.5', '–')
    """
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:z,.{digits}f}".replace("-", "−")


def percent(fraction: float | None, digits: int = 1) -> str:
    return MISSING if fraction is None else f"{number(100 * fraction, digits)}%"


def scale_for(kilo: float) -> tuple[str, float, int]:
    """The prefix, divisor and decimals that show a value in kW or kWh to three figures."""
    prefix, divisor = ("G", 1e6) if kilo >= 1e6 else ("M", 1e3) if kilo >= 1e3 else ("k", 1)
    return prefix, divisor, 0 if kilo >= 100 * divisor else 1 if kilo >= 10 * divisor else 2


def amount(kilo: float | None, unit: str, like: float | None = None, named: bool = True) -> str:
    """A value in kW or kWh, scaled as `like` would be.

    >>> amount(17_000, "W"), amount(8.126, "Wh"), amount(950, "Wh", like=1200, named=False)
    ('17.0 MW', '8.13 kWh', '0.95')
    """
    if kilo is None:
        return MISSING
    prefix, divisor, digits = scale_for(kilo if like is None else like)
    return number(kilo / divisor, digits) + f" {prefix}{unit}" * named


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def environment(package: str) -> jinja2.Environment:
    """A package's templates, beside the shared ones. All text is escaped."""
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (package, __name__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, percent=percent, amount=amount, counted=counted)
    templates.globals.update(version=__version__)
    return templates
