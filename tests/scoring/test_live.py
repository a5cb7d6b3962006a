from datetime import time

import numpy as np
import pytest

from pvdaemon.scoring.intraday import intraday_scores
from pvdaemon.scoring.live import live_scores
from pvdaemon.vocabulary import FLAGS, Flag
from tests.support.outputs import flat_update, long_forecast, with_quarters
from tests.support.record import TODAY, bell, days_ago, make_forecast, make_settings

SITE = make_settings("unused").sites[0]


def measured(*scales):
    """So many bells on each day up to yesterday."""
    days = bell(SITE.zone, days_ago(len(scales)), len(scales))
    return days.assign({"power_kw": np.repeat(scales, 24) * days["power_kw"]})


def blend_scores(made, record, **more):
    scores = live_scores(made, record, TODAY, SITE.zone, 10, **more)
    return {s.lead_days: s for s in scores if (s.model, s.window) == ("blend", "1d")}


def test_each_lead_is_scored_against_the_last_day_that_its_run_knew():
    record = [long_forecast(SITE, days_ago(ago)) for ago in range(8, 0, -1)]
    made = measured(1, 1, 1, 1, 1.5, 1, 1, 1, 0.5)
    scores = blend_scores(made, record)
    assert list(scores) == list(range(8))
    # Half a bell was made. Lead 3 said 0.85, and the day before its issue had made 1.5.
    assert (scores[3].skill, scores[3].bias) == pytest.approx((1 - 0.35 / 1, 0.35 * 30 / 24 / 10))
    every = live_scores(made, record, TODAY, SITE.zone, 10)
    assert {score.lead_days for score in every if score.model == "physical"} == {0, 1}


@pytest.mark.parametrize(
    ("facts", "deadline", "hours"),
    [
        ({}, time(11), 24),
        ({"at": time(13, 20), "late": True}, None, 10),
        ({"at": time(13), "late": True}, None, 11),
        ({"name": "update", "at": time(11, 30)}, time(11), 12),
    ],
)
def test_hours_before_a_late_runs_issue_do_not_count(facts, deadline, hours):
    record = [make_forecast(SITE, days_ago(2), **facts), make_forecast(SITE, days_ago(1), **facts)]
    scores = blend_scores(measured(2, 2, 0.5), record, deadline=deadline)
    assert (scores[0].hours, scores[0].flagged_hours, scores[1].hours) == (hours, 0, 24)


def scores_of_updates(made, minutes=15):
    updates = [flat_update(SITE, time(12), 3, day, minutes) for day in (days_ago(1), TODAY)]
    scores = intraday_scores(updates, made, TODAY, SITE.zone, 10)
    return {score.lead_minutes: score for score in scores if score.window == "7d"}


def test_updates_are_scored_on_the_step_that_ends_at_each_lead():
    # From 12:00 the meter gives 3 kW an hour: 2.4, 2.7, 3.3 and 3.6 in its quarters.
    scores = scores_of_updates(with_quarters(measured(0.5), (0.8, 0.9, 1.1, 1.2)))
    assert list(scores) == [15, 30, 60, 120, 240]
    first = scores[15]
    assert (first.steps, first.coverage) == (1, 1)
    assert (first.nrmse, first.skill, first.skill_over_blend) == pytest.approx(
        (0.06, 1 - 0.6 / 1.6, 1 - 0.6 / 3.6)
    )
    assert (scores[240].nrmse, scores[240].coverage) == pytest.approx(((3 - 1.2) / 10, 0))


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_an_hourly_meter_scores_whole_hours_and_a_flagged_one_is_left_out(minutes):
    made = measured(0.5)
    made = made.assign({FLAGS: np.where(np.arange(24) == 15, Flag.FROZEN, 0)})
    scores = scores_of_updates(made, minutes)
    assert {lead: score.nrmse for lead, score in scores.items()} == {60: 0, 120: 0.05}
