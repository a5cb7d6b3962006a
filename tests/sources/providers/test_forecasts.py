from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from pvdaemon.errors import SourceError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.providers import brightsky, met_norway, open_meteo
from pvdaemon.sources.providers.series import understanding
from pvdaemon.timeline import day_start, hour_of
from tests.support.plants import make_site
from tests.support.providers import Seen

TEN = hour_of(datetime(2025, 6, 11, 10, tzinfo=UTC))
SOURCES = ["open-meteo", "brightsky", "met-norway"]


@pytest.mark.parametrize("source", SOURCES)
def test_values_become_means_of_the_hour_that_starts_at_their_stamp(rig, source):
    (batch,) = rig.read(source)
    assert batch.issued_at == rig.now
    hours = batch.values.between(TEN - 1, TEN + 2)
    assert hours["temp_air"] == pytest.approx([17.5, 18.5, 19.5])
    assert hours["cloud_cover"] == pytest.approx([45, 43, 41])
    assert hours["precipitation"].tolist() == [0, 2, 0]
    assert hours["wind_speed"] == pytest.approx([5, 5, 5])
    if source == "met-norway":
        assert "ghi" not in hours
    else:
        assert hours["ghi"] == pytest.approx([400, 500, 600])


def test_snow_is_in_centimetres(rig):
    hour = rig.read()[0].values.between(TEN, TEN + 1)
    assert (hour["snowfall"][0], hour["snow_depth"][0]) == pytest.approx((1.4, 12))


@pytest.mark.parametrize(
    "zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago", "Asia/Kolkata", "Europe/Rome", "UTC"]
)
def test_an_issue_holds_whole_local_days_across_a_clock_change(rig, zone):
    rig.now = datetime(2025, 10, 25, 7, tzinfo=UTC)
    site = make_site(timezone=zone)
    today = rig.now.astimezone(site.zone).date()
    values = rig.read(place={"timezone": zone})[0].values
    assert values.start == day_start(today, site.zone)
    assert values.end == day_start(today + timedelta(4), site.zone)
    assert not np.isnan(values.values).any()


def test_each_model_is_asked_for_alone(rig):
    assert len(rig.read(models=["icon_seamless", "ecmwf_ifs"])) == 2
    assert [r.query["models"] for r in rig.server.requests] == ["icon_seamless", "ecmwf_ifs"]


@pytest.mark.parametrize("source", SOURCES)
def test_neighbours_share_a_request_and_a_later_run_makes_its_own(rig, source):
    rig.read(source)
    rig.now += timedelta(minutes=3)
    assert rig.read(source, place={"id": "barn", "latitude": 45.502}) == []
    assert len(rig.server.requests) == 1
    rig.now += timedelta(hours=6)
    assert len(rig.read(source)) == 1


@pytest.mark.parametrize("source", SOURCES)
def test_an_issue_from_after_the_clock_was_set_back_is_not_relied_on(rig, source):
    rig.read(source)
    rig.now -= timedelta(minutes=5)
    assert [batch.issued_at for batch in rig.read(source)] == [rig.now]


@pytest.mark.parametrize("source", ["brightsky", "met-norway"])
def test_a_replayed_run_asks_nothing_of_a_provider_without_an_archive(rig, source):
    assert rig.read(source, live=False, history_from=TEN - 999) == []
    assert rig.server.requests == []


def test_a_lacking_side_variable_is_left_out_and_lacking_radiation_is_a_failure(rig):
    rig.server.lacking = {"temp_air"}
    assert "temp_air" not in rig.read()[0].values
    rig.server.lacking = {"ghi"}
    with pytest.raises(SourceError, match="icon_d2 has no usable ghi"):
        rig.read(models="icon_d2")


@pytest.mark.parametrize("ghi", [-13_000, 0])
def test_absurd_or_sunless_radiation_is_a_failure(rig, ghi):
    rig.server.weather = Hourly.of(TEN - 60, {"ghi": np.full(200, ghi)})
    with pytest.raises(SourceError, match="no usable ghi"):
        rig.read()


def test_polar_night_is_no_failure_and_one_absurd_value_is_a_gap(rig):
    rig.server.weather = Hourly.of(TEN - 60, {"ghi": np.where(np.arange(200) == 60, 9999, 0)})
    ghi = rig.read(place={"latitude": -78})[0].values.between(TEN - 1, TEN + 2)["ghi"]
    assert np.array_equal(ghi, [0, np.nan, 0], equal_nan=True)


def test_bright_sky_observations_are_dropped_and_cloud_serves_without_solar(rig):
    rig.server.lacking = {"ghi"}
    values = rig.read("brightsky")[0].values
    assert "ghi" not in values and "relative_humidity" not in values
    assert values.hours[~np.isnan(values["cloud_cover"])][0] == hour_of(rig.now)


def test_met_norway_is_left_alone_until_expiry_and_then_revalidated(rig):
    rig.read("met-norway")
    rig.now += timedelta(minutes=29)
    rig.read("met-norway")
    assert len(rig.server.requests) == 1
    rig.now += timedelta(minutes=2)
    assert rig.read("met-norway") == []
    assert rig.server.requests[1].headers["If-Modified-Since"] == "Tue, 10 Jun 2025 06:00:00 GMT"


def test_met_norway_is_not_asked_on_the_hour_and_installations_differ(rig):
    waits = set()
    for n in range(8):
        rig.sleeps.clear()
        rig.cursors.clear()
        rig.read("met-norway", contact=f"ops{n}@example.org")
        waits.add(rig.sleeps[0])
    assert len(waits) > 4 and 60 <= min(waits) <= max(waits) < 150
    rig.sleeps.clear()
    rig.now += timedelta(minutes=3)
    rig.read("met-norway", place={"latitude": 50})
    assert sum(rig.sleeps) == 0


def test_a_fleet_takes_a_tenth_of_met_norways_twenty_requests_a_second(rig):
    rig.now += timedelta(minutes=10)
    for latitude in range(9):
        rig.read("met-norway", place={"latitude": latitude})
    assert 4 <= sum(rig.sleeps) < 5


def test_met_norways_six_hour_steps_are_joined_and_its_rain_is_not_invented(rig):
    late = rig.read("met-norway")[0].values.between(TEN + 48, TEN + 49)
    assert late["temp_air"][0] == pytest.approx(18.5)
    assert np.isnan(late["precipitation"][0])


def test_met_norways_deprecation_is_logged_and_its_old_run_refused(rig):
    rig.read("met-norway", place={"latitude": 50})
    seen = rig.server.requests[0]
    reply = rig.server.outage = rig.server.reply(Seen(seen.path, seen.query, seen.headers))
    reply.status = 203
    with capture_logs() as logs:
        assert len(rig.read("met-norway")) == 1
    assert "retiring" in logs[0]["event"]
    rig.now += timedelta(days=2)
    with pytest.raises(SourceError, match="not updated its forecast since 2025-06-10T06"):
        rig.read("met-norway")


KEYS = ["hourly", "hourly_units", "time", "weather", "sources", "properties", "timeseries"]
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=8,
)


@given(JSON)
def test_json_of_any_other_shape_is_a_failure_or_empty(document):
    for parse in (brightsky.parse, met_norway.parse, lambda *a: open_meteo.parse(*a, "m")):
        try:
            with understanding("the provider"):
                assert parse(document, 0, 24).names == ()
        except SourceError as error:
            assert "no forecast" in str(error)
