"""A site's scores in a few tables and sentences, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pvdaemon.config.methods import BLEND
from pvdaemon.publishing.rows import listed_leads

Scores = Mapping[str, Any]
SHOWN_LEAD_MINUTES = ("15", "30", "60", "120", "180", "240", "300", "360")


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def lead_name(lead_days: int | str) -> str:
    """
    >>> [lead_name(lead) for lead in range(3)]
    ['same day', 'day-ahead', '2 days ahead']
    """
    return {0: "same day", 1: "day-ahead"}.get(int(lead_days), f"{lead_days} days ahead")


def _percent(fraction: float | None, digits: int = 1) -> str:
    return "-" if fraction is None else f"{100 * fraction:z.{digits}f}%"


def summary_of(site: str, scores: Scores) -> Iterator[str | Table]:
    """What the command prints of one site's part of `scores.json`."""
    leads = scores["lead_days"]
    for lead in [lead for lead in ("1", "0") if lead in leads] or leads:
        yield from _models(f"{site}, {lead_name(lead)}", leads[lead]["models"])
    tables = [lead_table(scores) if len(leads) > 2 else None, step_table(scores)]
    for table in filter(None, [*tables, intraday_table(scores)]):
        yield table._replace(title=f"{site}: {table.title}")
    if "steps" in next(iter(leads.values())) and not step_table(scores):
        yield f"{site}: no measured quarter hours, so only hours are scored"
    if "intraday" in scores:
        yield updates_sentence(scores["intraday"])
    for words, at, runs, reason in shortfalls(scores):
        often = f"{runs} runs at {at}" if at else f"{runs} runs"
        yield f"{words} in {often}: {reason}" if reason else f"{words}: {often}"
    yield ""


def _models(title: str, models: Scores) -> Iterator[str | Table]:
    scored = [
        (model, ways["all_hours"]["overall"], ways["unflagged"]["overall"] or {})
        for model, ways in models.items()
        if ways["all_hours"]["overall"]
    ]
    if not scored:
        yield f"{title}: {'no measured power' if models else 'no forecast'} to score"
        return
    rows = [
        [
            model,
            f"{every['hours']:,}",
            *(_percent(every["nominal"][key], 2) for key in ("rmse", "mae", "bias")),
            _percent(every["skill"]),
            _percent(sound.get("skill")),
        ]
        for model, every, sound in sorted(scored, key=lambda entry: entry[1]["rmse_kw"])
    ]
    columns = ["Model", "Hours", "nRMSE", "NMAE", "Bias", "Skill", "Skill,\nunflagged"]
    yield Table(f"{title}; errors in % of nominal power", columns, rows)
    for model, every, _ in scored:
        if every["coverage"] is not None:
            held, loss = _percent(every["coverage"], 0), f"pinball loss {every['pinball']:.5f}"
            yield f"{model}: P10-P90 held {held} of daylight hours; {loss}\n"


def overall_by_lead(scores: Scores, model: str = BLEND) -> dict[str, Scores]:
    """A model's measures over all hours, at each lead that has any."""
    ways = {lead: part["models"].get(model) for lead, part in scores["lead_days"].items()}
    return {
        n: w["all_hours"]["overall"] for n, w in ways.items() if w and w["all_hours"]["overall"]
    }


def lead_table(scores: Scores, model: str = BLEND) -> Table | None:
    rows = [
        [
            lead,
            *(_percent(measures["nominal"][key], 2) for key in ("rmse", "bias")),
            _percent(measures["skill"]),
            _percent(measures["coverage"], 0),
            str(runs_on_fallback(scores["lead_days"][lead])),
        ]
        for lead, measures in overall_by_lead(scores, model).items()
    ]
    columns = ["Days ahead", "nRMSE", "Bias", "Skill", "In P10-P90", "On a fallback"]
    return Table(f"{model} by lead", columns, rows) if rows else None


def runs_on_fallback(part: Scores) -> int:
    """Of a site's scores, or of one lead's."""
    return int(part["runs"] - part["runs_by_fallback"]["none"])


def step_table(scores: Scores) -> Table | None:
    rows = [
        [
            lead,
            f"{measures['steps']:,}",
            *(_percent(measures[key], 2) for key in ("nrmse", "flat_nrmse")),
            _percent(measures["coverage"], 0),
        ]
        for lead, part in scores["lead_days"].items()
        if (measures := (part.get("steps") or {}).get("all_hours"))
    ]
    columns = ["Days ahead", "Steps", "nRMSE", "Hours held flat", "In P10-P90"]
    return Table("steps within the hour, in daylight", columns, rows) if rows else None


def intraday_table(scores: Scores) -> Table | None:
    rows = [
        [
            minutes_name(lead),
            *(
                _percent(ways["all_hours"][key], 2)
                for key in ("nrmse", "blend_nrmse", "smart_persistence_nrmse")
            ),
            _percent(ways["all_hours"]["coverage"], 0),
            f"{ways['all_hours']['steps']:,}",
        ]
        for lead, ways in scores.get("intraday", {}).get("lead_minutes", {}).items()
        if lead in SHOWN_LEAD_MINUTES
    ]
    columns = ["Lead", "Update", "Scheduled", "Smart persistence", "In P10-P90", "Steps"]
    return Table("nRMSE of intraday updates, in daylight", columns, rows) if rows else None


def minutes_name(minutes: int | str) -> str:
    """
    >>> minutes_name(15), minutes_name(120), minutes_name(75)
    ('15 min', '2 h', '1 h 15 min')
    """
    hours, rest = divmod(int(minutes), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest))


def updates_sentence(intraday: Scores) -> str:
    """How many updates there were, and how often the meter gave cause for doubt."""
    if not intraday["updates"]:
        return "No intraday updates: they need [sites.measurements], and the sun to rise."
    meters = intraday["updates_by_meter"].items()
    doubts = ", ".join(f"{name} in {n:,}" for name, n in meters if name not in ("fresh", "dark"))
    return f"{intraday['updates']:,} updates" + f"; the meter was {doubts}" * bool(doubts)


def shortfalls(scores: Scores) -> list[tuple[str, str, str, str]]:
    """Each fallback and absence: what it was, at which leads, in how many runs, and why.

    Leads, and then models, that have the rest in common share an entry. What holds in every run
    names no leads.
    """
    leads: dict[tuple[str, str, str, str], list[int]] = {}
    for lead, part in scores["lead_days"].items():
        found = [
            ("Fallback to", name.replace("_", " "), runs, "")
            for name, runs in part["runs_by_fallback"].items()
            if runs and name != "none"
        ]
        for model, reasons in part["stood_aside"].items():
            found += [("Without", model, entry["runs"], entry["reason"]) for entry in reasons]
        for kind, name, runs, why in found:
            leads.setdefault((kind, name, f"{runs} of {part['runs']}", why), []).append(int(lead))
    names: dict[tuple[str, str, str, str], list[str]] = {}
    for (kind, name, share, why), at in sorted(leads.items(), key=lambda entry: entry[0][0]):
        alone = f"{kind} {name}" if kind == "Fallback to" else kind
        everywhere, (runs, _, of) = len(at) == len(scores["lead_days"]), share.split()
        if everywhere and (runs == of or len(at) == 1):
            key = alone, "", share if len(at) == 1 else f"{scores['runs']} of {scores['runs']}", why
        else:
            key = alone, listed_leads(at), share, why
        names.setdefault(key, []).append(name)
    return [
        (f"{kind} {', '.join(models)}" if kind == "Without" else kind, at, share, why)
        for (kind, at, share, why), models in names.items()
    ]
