"""What the user has settled about an export, and what only they can settle."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pvdaemon.errors import InputError

Given = Mapping[str, Any]
"""Keys of a file source, and those of its power column: `COLUMN_KEYS`."""

COLUMN_KEYS = ("power_column", "subtract", "unit", "cumulative", "scale")
_OPTIONS = {"timezone": "--file-timezone", "missing_values": "--missing-value"}
_NEGATIONS = {"ignore_offsets": "--keep-offsets", "cumulative": "--no-cumulative"}


def option_of(key: str) -> str:
    """The option of `init` that gives a setting."""
    return _OPTIONS.get(key, f"--{key.replace('_', '-')}")


def as_options(given: Given) -> str:
    """The options of `init` that say the same.

    >>> as_options({"power_column": ["PV 1", 4], "where": {"id": ["a"]}, "timezone": "-07:00"})
    "--power-column 'PV 1' --power-column 4 --where id=a --file-timezone=-07:00"
    """
    words = []
    for key, value in given.items():
        option = option_of(key)
        if isinstance(value, bool):
            words.append(option if value else _NEGATIONS[key])
            continue
        if isinstance(value, Mapping):
            value = [f"{heading}={cell}" for heading, cells in value.items() for cell in cells]
        for item in map(str, value if isinstance(value, list) else [value]):
            words.append(f"{option}{'=' if item.startswith('-') else ' '}{shlex.quote(item)}")
    return " ".join(words)


class Answer(NamedTuple):
    text: str
    given: Given


class UndecidedError(InputError):
    """The export can be read in several ways. The message lists each with its options."""

    def __init__(self, question: str, answers: Sequence[Answer], several: bool = False) -> None:
        self.question, self.answers = question, answers
        self.several = several
        """Whether answers can be combined, as the parts of a plant can."""
        lines = [f"  {answer.text}\n      {as_options(answer.given)}" for answer in answers]
        also = " Options of several parts add them up." if several else ""
        super().__init__("\n".join([f"{question} Run init again with one of these.{also}", *lines]))
