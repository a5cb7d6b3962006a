"""`report.html`: one file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from pvdaemon.backtest.plan import Plan, Replay
from pvdaemon.backtest.scores import Calendar
from pvdaemon.config.methods import BLEND
from pvdaemon.publishing.pages import ASSETS, environment
from pvdaemon.report import plots, step_plots, summary

DETAILED_SITES = 25
"""A fleet's report lists every site, and has charts for this many of the worst."""


@dataclass(frozen=True)
class Headline:
    """A site's published forecast at the main lead; failing that, its first model."""

    site: str
    nominal_kw: float
    model: str | None
    overall: Mapping[str, Any] | None
    runs_on_fallback: int

    @property
    def rank(self) -> tuple[float, str]:
        """Worst first, and unscored last."""
        skill = (self.overall or {}).get("skill")
        return 2 if skill is None else skill, self.site


@cache
def _templates() -> jinja2.Environment:
    templates = environment(__package__)
    templates.globals.update(summary=summary)
    return templates


def headline_of(replay: Replay, scores: Mapping[str, Any]) -> Headline:
    models = scores["lead_days"][str(replay.plan.main_lead)]["models"]
    model = BLEND if BLEND in models else next(iter(models), None)
    return Headline(
        replay.site.id,
        replay.site.nominal_kw,
        model,
        models[model]["all_hours"]["overall"] if model else None,
        summary.runs_on_fallback(scores["lead_days"][str(replay.plan.main_lead)]),
    )


def site_section(replay: Replay, calendar: Calendar, scores: Mapping[str, Any]) -> Markup:
    head, lead = headline_of(replay, scores), replay.plan.main_lead
    models = scores["lead_days"][str(lead)]["models"]
    charts: dict[str, Any] = {}
    if head.model:
        charts["energy"] = plots.daily_energy(replay, calendar, head.model, lead)
        charts["weeks"] = plots.weeks(replay, calendar, head.model, lead)
    if head.model and head.overall:
        for kind in ("hour", "month"):
            groups = models[head.model]["all_hours"][f"by_{kind}"]
            charts[kind] = plots.errors_by(kind, groups, head.model, head.nominal_kw)
    plan, day = replay.plan, step_plots.typical_day(replay, calendar)
    if head.model and len(plan.leads) > 2:
        charts["leads"] = step_plots.errors_by_lead(scores, head.model)
    if plan.step_minutes < 60:
        charts["steps"] = step_plots.day_in_steps(replay, day)
    if plan.intraday:
        charts["update_errors"] = step_plots.errors_of_updates(scores)
        charts["updates"] = step_plots.day_of_updates(replay, day)
    classes = scores["day_classes"].values()
    template = _templates().get_template("site_section.html")
    return Markup(
        template.render(
            head=head,
            scores=scores,
            plan=plan,
            lead=lead,
            typical_day=day,
            models=models,
            charts=charts,
            has_power=replay.measured.between(*replay.span).has("power_kw"),
            class_sources=list(Counter(day["source"] for day in classes)),
        )
    )


def report_html(
    plan: Plan,
    headlines: Sequence[Headline],
    sections: Mapping[str, Markup],
    failed: Mapping[str, str],
    credits: Mapping[str, str],
) -> str:
    style, script = ((ASSETS / name).read_text("utf-8") for name in ("page.css", "charts.js"))
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (style, script)
    )
    template = _templates().get_template("report.html")
    return template.render(
        plan=plan,
        headlines=sorted(headlines, key=lambda head: head.rank),
        sections=sections,
        failed=failed,
        credits=credits,
        style=Markup(style),
        script=Markup(script),
        policy=f"default-src 'none'; img-src data:; style-src 'sha256-{style_hash}'; "
        f"script-src 'sha256-{script_hash}'",
        icon=base64.b64encode((ASSETS / "icon.svg").read_bytes()).decode(),
    )
