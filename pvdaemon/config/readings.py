"""Settings that say what a source's numbers mean, and how they become means."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import time
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pvdaemon.config.section import Section
from pvdaemon.config.units import unit_of
from pvdaemon.vocabulary import CURTAILED, FLAGS, VOCABULARY

WIND_COMPONENTS = ("wind_u", "wind_v")
MEASURED = (*VOCABULARY, CURTAILED, *WIND_COMPONENTS)
FORECAST = (*(name for name in VOCABULARY if name != "power_kw"), *WIND_COMPONENTS)

Label = Literal["start", "end", "center", "instant"]
Text = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
ONE_OR_MORE = BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])
"""Lets a list of one be written without its brackets."""

Headings = Annotated[tuple[Annotated[int, Field(strict=True, ge=1)] | str, ...], ONE_OR_MORE]
Where = dict[str, Text | Annotated[tuple[Text, ...], Field(min_length=1)]]
"""A heading, and the cell or cells under it that select a row."""


class Reading(Section):
    """What the numbers of one column mean."""

    shorthand: ClassVar[str] = "name"
    """The key that a plain string in place of the table stands for."""

    unit: str | None = None
    cumulative: bool = False
    resets_at: time | None = None
    scale: float = 1
    label: Label | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, data: Any) -> Any:
        return {cls.shorthand: data} if type(data) in (str, int, list) else data

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 erases every value. Use -1 to reverse the sign")
        if self.resets_at and not self.cumulative:
            raise ValueError("resets_at is for counters. Add cumulative = true")
        return self

    def terms(self) -> list[Self]:
        """The column's own reading, then each entry of its `add` and `subtract` as a plain one.

        An entry takes the keys that it does not set from the column, and one that is subtracted
        has its `scale` negated. So the column is the sum of its terms.
        """
        bare: dict[str, Any] = {k: () for k in ("add", "subtract") if hasattr(self, k)}
        terms = [self.model_copy(update=bare)]
        for key, sign in (("add", 1), ("subtract", -1)):
            for entry in getattr(self, key, ()):
                own = {name: getattr(entry, name) for name in entry.model_fields_set}
                scale = sign * own.get("scale", self.scale)
                terms.append(self.model_copy(update=bare | own | {"scale": scale}))
        return terms


class Term(Reading):
    """Columns of a file that are read alike."""

    name: Headings = ()
    """Headings, or positions from 1. Several are added up. Default: the vocabulary's name."""
    where: Where = Field(default_factory=dict)
    """Only rows with these cells, on top of the source's own `where`."""


class Column(Term):
    add: Annotated[tuple[Term, ...], ONE_OR_MORE] = ()
    subtract: Annotated[tuple[Term, ...], ONE_OR_MORE] = ()


class Sampled(Section):
    """How readings at any step become hourly means."""

    label: Label = "start"
    on_change: bool = False
    step_minutes: float | None = Field(None, ge=1 / 60, le=60)
    max_gap_minutes: float | None = Field(None, ge=0, le=360)
    min_coverage: float = Field(0.75, gt=0, le=1)

    def label_of(self, reading: Reading, amount: bool) -> Label:
        """What a column's stamps mark. An amount is known only once it has been counted."""
        label = reading.label or self.label
        return "end" if amount and label == "instant" else label


def check_columns(columns: Mapping[str, Reading], known: tuple[str, ...], further: bool) -> None:
    for name, column in columns.items():
        if name not in known:
            # A further column may have any name, short of what is surely a slip.
            close = get_close_matches(name.lower(), known, n=1, cutoff=0.9 if further else 0.5)
            if close or not further:
                hint = f'Did you mean "{close[0]}"?' if close else f"Use {', '.join(known)}"
                raise ValueError(f'columns: "{name}" is not in the vocabulary. {hint}')
            if name in ("power_kw", FLAGS) or not re.fullmatch(r"[a-z]\w*", name):
                raise ValueError(f'columns: "{name}" cannot name a weather column. Rename it')
        for term in column.terms():
            unit = unit_of(name, term.unit)
            if term.cumulative and term.unit and not unit.amount:
                raise ValueError(
                    f"columns.{name}: a counter holds an amount such as kWh or J/m², and "
                    f"{term.unit} is not one. Change the unit, or set cumulative = false"
                )
