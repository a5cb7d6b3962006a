"""The API's answers. The OpenAPI description is generated from them, so it cannot drift."""

from __future__ import annotations

import datetime as dt
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Severity = Literal["critical", "warning"]
FallbackName = Literal["none", "physical", "history", "clear_sky", "climatology"]
ProblemCode = Literal[
    "no_forecast",
    "overdue",
    "late",
    "fallback",
    "stale_weather",
    "member_failed",
    "source_failing",
    "task_failing",
    "stale_measurements",
    "underproducing",
    "below_persistence",
    "settings_corrected",
    "updates_stopped",
    "size_mismatch",
    "only_flagged",
    "data_set_aside",
    "stray_stamps",
]


def absent_if_none() -> Any:
    """A field that an answer has only where it applies, so that other answers keep their shape."""
    return Field(None, exclude_if=lambda value: value is None)


class Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Answer(Part):
    notice: str | None
    """What a reader of the data must be told, such as that the demo's weather is simulated."""


class Error(Part):
    error: str
    """What was wrong, and what to do."""


class Hour(Part, extra="allow"):
    """Means over one hour, in kW. Only `blend` has quantiles; further ones are named as `p97_5`."""

    time: dt.datetime
    """The start of the hour."""
    power_kw: float | None
    """The expected value. Null where a member had no answer; `blend` always has one."""
    p10: float | None = None
    p50: float | None = None
    p90: float | None = None


class Energy(Part, extra="allow"):
    """A site-local day's energy, in kWh. Its range is narrower than the sum of the hours'."""

    date: dt.date
    lead_days: int
    """The days from the day of issue to this one: 1 is day-ahead."""
    energy_kwh: float | None
    p10: float | None = None
    p50: float | None = None
    p90: float | None = None
    fallback: FallbackName | None = absent_if_none()
    """This day's own. Only with `schedule.days_ahead` above 1."""
    stood_aside: dict[str, str] | None = absent_if_none()
    """Why each member that is absent from this day is absent. Only beside `fallback`."""


class Day(Energy):
    """A site-local day: 24 hours, or 23 or 25 when the clocks change."""

    weights: dict[str, float]
    """Each member's share of the blend."""
    hours: list[Hour]


class Origin(Part):
    """When and how a forecast was made."""

    day: dt.date
    """The site-local day of issue."""
    run: str
    """A run of the schedule or `interim`, followed by `.2`, `.3` and so on for a revision."""
    issued_at: dt.datetime
    late: bool
    """It was issued after its deadline."""
    fallback: FallbackName
    """The worse of leads 0 and 1. `none`: learned models on a weather forecast. `physical`: the
    physical model. `history`: past measurements alone. `clear_sky`: clear sky scaled by a typical
    index. `climatology`, for later days only: the plant's usual day, past the weather's end."""
    stale_weather: bool
    """No weather source had a fresh forecast."""
    stood_aside: dict[str, str]
    """Why each member that is absent from leads 0 and 1 is absent."""
    settings_corrected: Literal[True] | None = absent_if_none()
    """Present if the forecast rested on settings that have since been corrected."""


class Attribution(Part):
    """Credit that a weather provider asks for wherever the forecast is shown."""

    text: str
    link: str


class Published(Origin, Answer):
    site: str
    timezone: str
    model: str
    attribution: list[Attribution]


class CurrentForecast(Published):
    """The newest forecast. `today` and `tomorrow` are by the site's calendar at the request."""

    power_now_kw: float | None
    """The forecast for the current hour."""
    today: Day
    tomorrow: Day | None
    """With `schedule.days_ahead` at 1, null from midnight until the day's first run."""
    later: list[Day] | None = absent_if_none()
    """The days after tomorrow. Only with `schedule.days_ahead` above 1."""


class Step(Part):
    """Means over one step, in kW."""

    time: dt.datetime
    """The start of the step."""
    power_kw: float
    """The expected value."""
    p10: float
    p50: float
    p90: float


class DayTotal(Part):
    date: dt.date
    energy_kwh: float
    """The sum over the steps of that site-local day."""


class Series(Answer):
    """The best estimate: each step from its newest intraday update, else the newest forecast."""

    site: str
    timezone: str
    step_minutes: int
    issued_at: dt.datetime
    """Of the newest scheduled forecast."""
    updated_at: dt.datetime | None
    """Of the newest intraday update in the steps; null if there is none."""
    meter: str | None
    """What that update found the newest reading to be, as `/intraday` says it."""
    settings_corrected: Literal[True] | None = absent_if_none()
    """Present if the forecast rested on settings that have since been corrected."""
    attribution: list[Attribution]
    power_now_kw: float | None
    """Of the running step."""
    remaining_today_kwh: float
    """From now until local midnight."""
    days: list[DayTotal]
    steps: list[Step]
    """From the start of today to the end of the forecast, without gaps."""


class Rate(Part):
    start: dt.datetime
    end: dt.datetime
    value: float
    """Mean power in W."""


class Rates(Answer):
    """The best estimate in quarter hours, as evcc and batcontrol read it."""

    rates: list[Rate]


class UpdatedStep(Step):
    blend_kw: float | None
    """The scheduled forecast that the update corrected."""
    smart_persistence_kw: float | None
    """The last measured step's share of clear-sky power, held."""


class IntradayUpdate(Answer):
    """A correction of the next six hours by today's measurements."""

    site: str
    issued_at: dt.datetime
    day: dt.date
    run: str
    """With `day`, the scheduled forecast that it corrected."""
    meter: str
    """The newest reading: `fresh`, `dark`, `late`, `silent`, `frozen`, `curtailed` or
    `implausible`."""
    weight: float
    """The share of the correction that was applied. At 0 the steps are the scheduled forecast."""
    step_minutes: int
    attribution: list[Attribution]
    steps: list[UpdatedStep]


class Issue(Published):
    """A forecast exactly as it was published."""

    days: list[Day]


class IssueSummary(Origin):
    of_record: bool
    """This is the forecast of its day of issue that is scored."""
    days: list[Energy]


class Issues(Answer):
    site: str
    issues: list[IssueSummary]
    """Newest first."""


class Score(Part):
    """Errors of the forecasts of record, as fractions of nominal power."""

    model: str
    lead_days: int
    window: str
    """`1d`, `7d` or `30d`, ending with yesterday."""
    hours: int
    flagged_hours: int
    """Left out, for forecast and persistence alike."""
    skill: float | None
    """1 - RMSE / RMSE of persistence. Null where persistence made no error."""
    nrmse: float
    nmae: float
    """Of P50 where there is one."""
    bias: float
    """Positive when the forecast was too high."""
    pinball: float | None
    coverage: float | None
    """The share of daylight hours within P10 to P90."""


class IntradayScore(Part):
    """Errors of the intraday updates at one lead, in daylight."""

    lead_minutes: int
    """From the issue to the end of the step."""
    window: str
    """`1d` or `7d`, ending with yesterday."""
    steps: int
    skill: float | None
    """1 - RMSE / RMSE of smart persistence. Null where that made no error."""
    skill_over_blend: float | None
    """The same against the scheduled forecast."""
    nrmse: float
    """A fraction of nominal power."""
    coverage: float
    """The share of steps within P10 to P90."""


class Scores(Answer):
    site: str
    scored_at: dt.datetime | None
    scores: list[Score]
    """A window with no hours to score has no entry. Past lead 1 only `blend` is scored."""
    intraday: list[IntradayScore] | None = absent_if_none()
    """Only with `schedule.intraday_minutes`."""


class Problem(Part):
    code: ProblemCode | str
    """Later releases may add codes."""
    severity: Severity
    title: str
    detail: str


class NextRun(Part):
    run: str
    at: dt.datetime


class Summary(Part):
    id: str
    kind: Literal["site", "group"]
    timezone: str
    nominal_kw: float
    status: Literal["ok", "warning", "critical"]
    problems: list[Problem]
    """Worst first."""
    issued_at: dt.datetime | None
    """Of the newest forecast that covers today."""
    today_kwh: float | None
    tomorrow_kwh: float | None
    skill_30d: float | None
    """Of the day-ahead forecast."""
    next_run: NextRun
    updated_at: dt.datetime | None = absent_if_none()
    """Of the newest intraday update, if they are on and there is one."""


class Sites(Answer):
    sites: list[Summary]
    """Sites and groups, worst first."""


class Source(Part):
    name: str
    succeeded_at: dt.datetime | None
    error: str | None
    """Of the last attempt."""


class Detail(Summary, Answer):
    members: list[str]
    """The sites of a group."""
    measured_until: dt.datetime | None
    """The end of the last measured hour before today; null if there is none in 60 days."""
    missing_hours: int | None
    """Over the last 7 days."""
    flagged_hours: dict[str, int]
    """Over the last 7 days, by flag."""
    performance_ratio: float | None
    """The best hour of the last three days against what the weather allowed. 1 is usual."""
    sources: list[Source]
    trained_at: dt.datetime | None
    """Of the models in service."""
    attribution: list[Attribution]
