"""A source's batches as one series, for commands that read it and store nothing."""

from __future__ import annotations

from collections.abc import Iterable

from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch


def joined(batches: Iterable[Batch]) -> Hourly:
    """The hours from the first value to the last. Later batches win wherever they have one."""
    layers = [batch.values for batch in batches if len(batch.values)] or [Hourly.empty()]
    start, end = min(layer.start for layer in layers), max(layer.end for layer in layers)
    return Hourly.layered(layers, start, end).trimmed()
