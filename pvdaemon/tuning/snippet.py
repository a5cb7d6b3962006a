"""The chosen settings, as TOML to paste."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from pvdaemon.known import Known
from pvdaemon.tuning.studies import Finding


def snippet(known: Known, findings: Sequence[Finding]) -> str:
    """Whole tables, which keep what the site has already set beside what was tuned."""
    models = known.site.models
    tables: dict[str, dict[str, Any]] = {}
    for finding in findings:
        kept = getattr(models, finding.method).model_dump(mode="json", exclude_unset=True)
        tables.setdefault(finding.method, kept).update(finding.chosen)
    lines = [
        f"# Tuned on the data of {known.site.id} before {known.day}.",
        "# Paste at the end of its [[sites]] entry, in place of any tables of the same names.",
    ]
    for method, table in tables.items():
        lines += ["", f"[sites.models.{method}]"]
        if method not in models.in_use():
            lines.append(f'# Runs once "{method}" is among the members of [models].')
        lines += [f"{key} = {json.dumps(v)}" for key, v in table.items() if v is not None]
    return "\n".join(lines) + "\n"
