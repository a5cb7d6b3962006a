"""Dates as people write them, to days since 1970, and the order of day, month and year."""

from __future__ import annotations

import re
import unicodedata
from datetime import date

import numpy as np

from pvdaemon.errors import InputError
from pvdaemon.hourly import Floats, Ints
from pvdaemon.sources.files.table import AmbiguityError, Table

_EPOCH = date(1970, 1, 1).toordinal()
SERIAL_EPOCH = _EPOCH - date(1899, 12, 30).toordinal()
_ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}

# Starts of names in English, German, French, Italian, Spanish, Portuguese and Dutch.
_MONTHS = (
    *("jan|gen|ene", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic",
)


def _day_number(year: str, month: int | str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        return date(full, int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return np.nan


def _readings_of(text: str) -> tuple[float, float, float]:
    """The day that the text means in each of the orders."""
    numbers = re.findall(r"[0-9]+", text)
    words = re.findall(
        r"[a-z]{3,}", re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
    )
    months = [n for word in words for n, names in enumerate(_MONTHS, 1) if re.match(names, word)]
    day = np.nan
    if len(numbers) == 1 and len(text) == 8 == len(numbers[0]):
        day = _day_number(text[:4], text[4:6], text[6:])
    elif len(numbers) == 1 and len(text) == 5 == len(numbers[0]):
        day = int(text) - SERIAL_EPOCH
    elif len(numbers) == 2 and months:
        year, number = numbers if len(numbers[0]) == 4 else numbers[::-1]
        day = _day_number(year, months[-1], number)
    elif len(numbers) == 3 and len(words) <= 1:
        a, b, c = numbers
        if len(a) < 4:
            return _day_number(c, b, a), _day_number(c, a, b), _day_number(a, b, c)
        day = _day_number(a, b, c)
    return day, day, day


def read_days(
    table: Table, texts: list[str], codes: Ints, chosen: str | None, hinted: str | None
) -> tuple[Floats, str | None]:
    """The day of each distinct text, and the order if it took one."""
    readings = np.array([_readings_of(text) for text in texts]).reshape(-1, 3)
    by_order = dict(zip(_ORDERS, readings.T, strict=True))
    if chosen:
        return by_order[chosen], None
    dated = ~np.isnan(readings).all(axis=1)
    if (readings[dated] == readings[dated, :1]).all():
        return by_order["dmy"], None

    def row(code: int) -> int:
        return int(np.argmax(codes == code))

    refused = {order: np.flatnonzero(dated & np.isnan(days)) for order, days in by_order.items()}
    possible = [order for order in _ORDERS if not len(refused[order])]
    if not possible:
        early, late = sorted(("dmy", "mdy"), key=lambda order: refused[order][0])
        raise InputError(
            f'{table.place(row(refused[late][0]))}: "{texts[refused[late][0]]}" cannot be '
            f"{_ORDERS[late]}, and line {table.lines[row(refused[early][0])]} cannot be "
            f"{_ORDERS[early]}. Correct one of them"
        )
    if hinted in possible:
        return by_order[hinted], hinted
    example = texts[int(np.argmax(dated))]
    if "dmy" in possible and "." in example:
        return by_order["dmy"], "dmy"  # no country puts the month first with points
    if "ymd" in possible[1:]:
        # Day and year are both two digits. A year does not change from one day to the next.
        spread = {order: np.ptp(by_order[order][dated]) for order in possible}
        if spread["ymd"] > 10 * min(spread.values()):
            possible.remove("ymd")
        elif 10 * spread["ymd"] < min(spread[order] for order in possible[:-1]):
            possible = ["ymd"]
    first = by_order[possible[0]]
    differing = np.flatnonzero(dated & np.any([by_order[o] != first for o in possible], axis=0))
    if len(differing):
        raise AmbiguityError(
            f'{table.place(row(differing[0]))}: "{texts[differing[0]]}" can be '
            f"{' or '.join(_ORDERS[order] for order in possible)}. "
            f"Set date_order = {' or '.join(f'{chr(34)}{order}{chr(34)}' for order in possible)}"
        )
    return first, possible[0] if len(possible) == 1 else None
