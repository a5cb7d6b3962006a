"""Write the files that derive from others: `make generated`."""

from __future__ import annotations

import json
import textwrap
from pathlib import Path

from deploy.dashboards.fleet import fleet
from deploy.dashboards.intraday import intraday
from deploy.dashboards.site import site
from deploy.dashboards.week import week

DEPLOY = Path(__file__).parent
RULE_HEADER = """\
# Written by `make generated` from deploy/prometheus/alerts.yml. Edit that file.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: pvdaemon
spec:
"""


def generated() -> dict[Path, str]:
    alerts = (DEPLOY / "prometheus/alerts.yml").read_text(encoding="utf-8")
    groups = textwrap.indent(alerts[alerts.index("\ngroups:") + 1 :], "  ")
    return {DEPLOY / "kubernetes/monitoring/prometheus-rule.yaml": RULE_HEADER + groups} | {
        DEPLOY / f"grafana/{build.__name__}.json": json.dumps(build(), indent=2) + "\n"
        for build in (fleet, site, week, intraday)
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
