from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pvdaemon.sources.providers import BackfillError
from pvdaemon.sources.providers.choice import models_for
from pvdaemon.sources.providers.ledger import Quota
from pvdaemon.timeline import day_start, hour_of
from tests.support.plants import make_site

NOW = hour_of(datetime(2025, 6, 10, 7, tzinfo=UTC))
YEAR_AGO = NOW - 365 * 24
SOURCES = ["open-meteo", "brightsky", "met-norway"]


def hours_by_lead(batches):
    found = {}
    for batch in batches:
        if batch.issued_at is None and batch.values.has("ghi"):
            filled = batch.values.hours[~np.isnan(batch.values["ghi"])]
            found.setdefault(batch.lead_days, []).extend(filled)
    return {lead: sorted(hours) for lead, hours in found.items()}


def ages_asked(rig):
    """For each request to the archive, how many days before an hour its model run was made."""
    variables = (request.query["hourly"] for request in rig.server.requests)
    return [int(names[-1]) for names in variables if "previous_day" in names]


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago", "Asia/Kathmandu"])
@pytest.mark.parametrize("hour", [0, 9, 23])
def test_fourteen_days_are_whole_and_within_open_meteos_sixteen(rig, zone, hour):
    rig.days_ahead, rig.now = 14, rig.now.replace(hour=hour)
    zone_info = make_site(timezone=zone).zone
    today = rig.now.astimezone(zone_info).date()
    values = rig.read(place={"timezone": zone})[0].values
    days = values.between(*(day_start(today + timedelta(n), zone_info) for n in (0, 15)))
    assert not np.isnan(days["ghi"]).any()


@pytest.mark.parametrize(
    ("source", "settings", "hours"),
    [
        ("open-meteo", {"models": "icon_seamless"}, 180),
        ("brightsky", {}, 240),
        (SOURCES[2], {}, 197),
    ],
)
def test_an_issue_ends_where_the_providers_forecast_does(rig, source, settings, hours):
    rig.days_ahead = 14
    assert rig.read(source, **settings)[0].values.end == NOW + hours


@pytest.mark.parametrize("source", SOURCES)
def test_raising_days_ahead_fetches_a_longer_issue_at_once(rig, source):
    (short,) = rig.read(source)
    rig.days_ahead, rig.now = 4, rig.now + timedelta(minutes=1)
    (long,) = rig.read(source)
    assert long.values.end == short.values.end + 72
    assert rig.read(source) == []


def test_longer_leads_follow_the_day_ahead_archive_and_reach_seven_days_and_a_year(rig):
    rig.days_ahead = 14
    found = hours_by_lead(rig.read(history_from=NOW - 500 * 24))
    assert found.pop(1) == list(range(NOW - 500 * 24, NOW))
    assert found == {lead: list(range(NOW - 366 * 24, NOW)) for lead in range(2, 8)}
    assert ages_asked(rig) == sorted(ages_asked(rig))
    assert rig.read(history_from=NOW - 500 * 24) == []


def test_raising_days_ahead_backfills_the_new_leads_alone(rig):
    for rig.days_ahead, leads in [(1, [1]), (3, [2, 3]), (2, []), (4, [4])]:
        found = hours_by_lead(rig.read(history_from=NOW - 100))
        assert found == {lead: list(range(NOW - 100, NOW)) for lead in leads}
    assert ages_asked(rig) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("archive", "ages", "last_lead"),
    [("previous_day2", [2, 3, 4, 5, 6, 7], 6), ("historical", [2, 3, 4, 5, 6, 7], 7)],
)
def test_the_longer_leads_of_other_archives(rig, archive, ages, last_lead):
    rig.days_ahead = 7
    found = hours_by_lead(rig.read(history_from=NOW - 48, archive=archive))
    assert (ages_asked(rig), list(found)) == (ages, list(range(1, last_lead + 1)))


def test_a_lead_that_the_model_does_not_reach_costs_one_request(rig):
    rig.days_ahead = 3
    assert list(hours_by_lead(rig.read(history_from=YEAR_AGO, models="icon_d2"))) == [1]
    assert ages_asked(rig) == [1] * 5 + [2, 3]


def test_longer_leads_leave_quota_for_other_sites_day_ahead_archives_and_resume(rig, monkeypatch):
    quota = Quota("the test", {"day": 160})
    monkeypatch.setattr("pvdaemon.sources.providers.open_meteo.FREE_QUOTA", quota)
    rig.days_ahead = 2
    with pytest.raises(BackfillError, match="share of the quota"):
        rig.read(history_from=YEAR_AGO, free_quota=True)
    first, rig.stored = rig.stored, []
    with pytest.raises(BackfillError):
        rig.read(history_from=YEAR_AGO, free_quota=True, place={"latitude": 50})
    assert hours_by_lead(rig.stored) == {1: list(range(YEAR_AGO, NOW))}
    rig.now += timedelta(days=1)
    rest = rig.read(history_from=YEAR_AGO, free_quota=True)
    assert hours_by_lead(first + rest)[2] == list(range(YEAR_AGO, NOW + 24))


def test_a_replayed_week_takes_each_day_from_runs_that_were_out_by_then(rig):
    rig.read(live=False)
    rig.server.requests.clear()
    rig.days_ahead = 7
    batches = rig.read(live=False)
    for batch, age in zip(batches, ages_asked(rig), strict=True):
        assert batch.values.end - 24 * age <= NOW - 6
    found = hours_by_lead(batches)
    midnight = NOW - 9
    for lead in range(2, 7):
        assert found[lead] == list(range(midnight + 24 * lead, midnight + 24 * lead + 24))
    assert found[7][-1] == NOW + 7 * 24 - 7
    assert rig.read(live=False) == []


@pytest.mark.parametrize(
    ("latitude", "longitude", "first"),
    [(63.4, 10.4, "icon_seamless"), (39.7, -105, "gfs_seamless"), (-33.9, 151.2, "ecmwf_ifs025")],
)
def test_the_models_chosen_for_a_place_give_a_week_and_its_archives_within_a_days_quota(
    rig, latitude, longitude, first
):
    models = models_for(latitude, longitude)
    assert models[0] == first and len({model[:3] for model in models}) == 3
    rig.days_ahead = 7
    place = {"latitude": latitude, "longitude": longitude}
    batches = rig.read(history_from=NOW - 48, models=models, place=place, free_quota=True)
    assert [batch.lead_days for batch in batches] == [1, *range(1, 8)] * 3
    assert rig.server.spent == 24
