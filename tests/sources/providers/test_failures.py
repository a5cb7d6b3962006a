import logging
from datetime import timedelta

import pytest

from pvdaemon.errors import SourceError
from pvdaemon.sources.providers.endpoint import RefusedError
from tests.support.providers import Reply, weather_server
from tests.support.servers import free_port

ELSEWHERE = {"latitude": 50}


def test_a_passing_fault_is_retried_after_growing_pauses(rig):
    rig.server.script.extend([Reply(503), Reply(200, b"Unexpected error while streaming data")])
    assert len(rig.read()) == 1
    _, first, second = rig.sleeps
    assert 0.25 <= first <= 0.75 and 0.5 <= second <= 1.5


@pytest.mark.parametrize(
    ("reply", "message", "requests"),
    [
        (Reply(500, b"\x1b[31mbroken\n"), r"answered 500: \[31mbroken$", 3),
        (Reply(200, b'{"latitude": nan, "hourly": {"ti'), "other than JSON", 3),
        (Reply(200, b"[" * 100_000), "other than JSON", 3),
        (Reply(200, {"hourly": 3}), "JSON that is no forecast", 1),
        (Reply(200, b" " * 9_000_000), "more than 8 MB", 3),
        (Reply(200, b"{}", {"Content-Length": 500}), "broke off", 3),
        (Reply(429, {"reason": "Hourly API request limit"}), "resume at 2025-06-10T08:00:00Z", 1),
        (Reply(429, b"", {"Retry-After": 120}), "resume at 2025-06-10T07:02:00Z", 1),
    ],
)
def test_a_bad_answer_is_a_source_error_and_stores_nothing(rig, reply, message, requests):
    rig.server.outage = reply
    with pytest.raises(SourceError, match=message):
        rig.read()
    assert (len(rig.server.requests), rig.stored) == (requests, [])


@pytest.mark.parametrize("part", ["headers", "body"])
def test_the_timeout_bounds_a_dripping_answer(rig, part):
    rig.server.outage = Reply(200, b" " * 9999, {"Padding": "x" * 9999}, drip=part)
    with pytest.raises(SourceError, match=r"no whole answer within 0\.1 s"):
        rig.read(timeout_seconds=0.1)


def test_a_bare_nan_beside_good_data_costs_nothing(rig):
    (sound,) = rig.read()
    rig.server.bare_nan = True
    (batch,) = rig.read(place=ELSEWHERE)
    assert batch.values.same_as(sound.values)
    assert len(rig.server.requests) == 2


def test_a_place_outside_the_model_is_named_at_once_and_pauses_no_other(rig):
    rig.server.bare_nan = True
    for latitude in range(4):
        with pytest.raises(RefusedError, match=r"icon_d2 .* one that covers this place"):
            rig.read(models="icon_d2", place={"latitude": latitude})
    assert len(rig.server.requests) == 4
    assert len(rig.read(models="icon_d2")) == 1


def test_a_redirect_is_not_followed(rig):
    with weather_server() as other:
        rig.server.outage = Reply(302, headers={"Location": f"{other.url}/v1/forecast"})
        with pytest.raises(RefusedError, match="Check url"):
            rig.read()
        assert other.requests == []


def test_other_sites_are_spared_a_provider_that_is_down(rig):
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(SourceError, match="cannot be reached"):
        rig.read(url=url)
    with pytest.raises(SourceError, match=r"cannot be reached.*not asked again before"):
        rig.read(url=url, place=ELSEWHERE)
    assert len(rig.read()) == 1


def test_one_bad_place_stops_no_other_and_three_in_a_row_pause_all(rig):
    rig.server.script.extend([Reply(500)] * 3)
    with pytest.raises(SourceError):
        rig.read()
    assert len(rig.read(place=ELSEWHERE)) == 1
    rig.server.outage = Reply(503)
    for latitude in range(10):
        with pytest.raises(SourceError):
            rig.read(place={"latitude": latitude})
    assert len(rig.server.requests) == 4 + 3 * 3
    rig.server.outage = None
    rig.now += timedelta(minutes=2)
    assert len(rig.read()) == 1


def test_a_refusal_says_what_to_change(rig):
    with pytest.raises(RefusedError, match=r"ikon\. Check models"):
        rig.read(models="ikon")
    with pytest.raises(RefusedError, match="Raise max_distance_km"):
        rig.read("brightsky", place={"latitude": -35})


def test_the_key_is_sent_and_never_shown(rig, caplog):
    rig.server.api_key = "right-secret"
    caplog.set_level(logging.DEBUG, "urllib3.connectionpool")
    with pytest.raises(RefusedError, match="Set api_key"):
        rig.read()
    with pytest.raises(RefusedError, match=r"key \*\*\* is invalid"):
        rig.read(api_key="wrong-secret")
    assert len(rig.read(api_key="right-secret")) == 1
    assert "apikey=***" in caplog.text and "secret" not in caplog.text


def test_a_damaged_or_unwritable_scratch_folder_is_harmless(rig, tmp_path):
    rig.read(free_quota=True)
    (ledger,) = rig.scratch.rglob("*.json")
    ledger.write_text('{"day": ')
    assert len(rig.read(free_quota=True, place=ELSEWHERE)) == 1
    rig.scratch = ledger
    assert len(rig.read(free_quota=True, place={"latitude": 51})) == 1
