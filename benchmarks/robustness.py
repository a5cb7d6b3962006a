"""The default blend on real plants under planted conditions, for docs/accuracy.md.

Usage: python -m benchmarks.robustness DATA TABLE ...

The tables are cold, degraded, changes, soiling, flags and portfolio.
None uses a set-aside plant.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import scenarios
from benchmarks.plants import PVOD_SITES, Plant
from benchmarks.tables import print_table
from pvdaemon.execution.workers import Workers
from pvdaemon.logs import configure_logs

ONE_OF_EACH = "gefcom-1", "pvod-07"


def by_site(
    title: str, names: Sequence[str], work: Callable[[Plant], dict[str, str]]
) -> Callable[[Path], None]:
    """A function that prints a table with a row for each of a scenario's cases."""

    def table(data: Path) -> None:
        with Workers() as workers:
            futures = [workers.submit(work, Plant(data, name)) for name in names]
            results = [future.result() for future in futures]
        rows = [[case, *(result[case] for result in results)] for case in results[0]]
        print_table(title, ["", *names], rows)

    return table


TABLES = {
    "cold": by_site("RMSE ÷ `physical`", ("gefcom-1", *PVOD_SITES), scenarios.cold_start),
    "degraded": by_site("RMSE ÷ usual (in P10-P90)", ONE_OF_EACH, scenarios.degraded),
    "changes": by_site("Energy, forecast ÷ measured", ONE_OF_EACH, scenarios.changes),
    "soiling": by_site("Share left as bias", ("gefcom-1", *PVOD_SITES), scenarios.soiling),
    "flags": by_site("Quality flags", PVOD_SITES, scenarios.flags),
    "portfolio": lambda data: print_table("Three plants as a group", *scenarios.portfolio(data)),
}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= set(TABLES):
        sys.exit(__doc__)
    configure_logs("error")
    for chosen in sys.argv[2:]:
        TABLES[chosen](Path(sys.argv[1]).absolute())
