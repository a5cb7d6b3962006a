"""A whole search: the studies, and the files that they leave."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from pvdaemon.errors import InputError
from pvdaemon.models.families.method import StandAside
from pvdaemon.tuning.bench import Bench
from pvdaemon.tuning.budget import Budget
from pvdaemon.tuning.plots import plot
from pvdaemon.tuning.snippet import snippet
from pvdaemon.tuning.studies import STUDIES, Finding

JOURNAL, RESULTS, SNIPPET = "trials.jsonl", "results.json", "settings.toml"


@dataclass(frozen=True)
class Outcome:
    findings: list[Finding]
    skipped: dict[str, str]
    """The studies whose method stood aside, and why."""
    snippet: str


def search(bench: Bench, studies: Iterable[str], budget: Budget, folder: Path) -> Outcome:
    known, findings, skipped = bench.known, [], {}
    for study in studies:
        try:
            for finding in STUDIES[study](bench, budget):
                findings.append(finding)
                plot(finding, known.site.id, folder)
        except StandAside as reason:
            skipped[study] = str(reason)
    if not findings:
        reasons = "; ".join(f"{study}: {why}" for study, why in skipped.items())
        raise InputError(f"Nothing to tune for {known.site.id} before {known.day} ({reasons}).")
    outcome = Outcome(findings, skipped, snippet(known, findings))
    results = {
        "site": known.site.id,
        "before": known.day.isoformat(),
        "findings": [asdict(finding) for finding in findings],
        "skipped": skipped,
    }
    (folder / RESULTS).write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    (folder / SNIPPET).write_text(outcome.snippet, encoding="utf-8")
    return outcome
