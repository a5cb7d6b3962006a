"""Each documented snippet, read as its program reads it. real_consumers.py runs real programs."""

import json
import logging
from datetime import datetime, time, timedelta

import jinja2
import jq
import pytest
import requests
import yaml

from pvdaemon.service.web import solcast
from tests.support.consumers import TOKEN, over_http, pushed_to_emhass, snippet
from tests.support.outputs import flat_update, long_forecast
from tests.support.record import TODAY, days_ago

TWO_DAYS_KWH = 28.5 + 27
"""Of tomorrow and the day after."""
TOMORROW = datetime.fromisoformat("2024-06-13T00:00+02:00")


@pytest.fixture
def home(serve):
    """A roof with an update, a shed without a forecast of its own size, and their group."""
    groups = [{"id": "both", "sites": ["roof", "shed"]}]
    schedule = {"days_ahead": 2, "intraday_minutes": 15}
    web = serve(("roof", "shed"), http={"token": TOKEN}, groups=groups, schedule=schedule)
    for subject in (*web.settings.sites, web.settings.portfolio(web.settings.groups[0])):
        web.store.forecasts.add(long_forecast(subject, days_ahead=2))
    web.store.updates.add(flat_update(web.site, time(12), 3))
    return web


@pytest.fixture
def url(home):
    with over_http(home) as address:
        yield address


def get(address, **options):
    answer = requests.get(address, timeout=30, **options)
    assert answer.status_code == 200, answer.text
    return answer.json()


def native_kwh(home):
    return sum(day["energy_kwh"] for day in home.api("/sites/roof/series")["days"])


def test_evcc_gets_an_array_of_quarter_hours_in_watts(home, url):
    [tariff] = yaml.safe_load(snippet("evcc", url))["tariffs"]["solar"]
    plugin = tariff["forecast"]
    answer = get(plugin["uri"], headers={"Authorization": f"Bearer {plugin['auth']['token']}"})
    rates = json.loads(jq.first(plugin["jq"], answer))
    assert rates[48] == {
        "start": "2024-06-12T10:00:00Z",
        "end": "2024-06-12T10:15:00Z",
        "value": 3000,
    }
    assert [rate["start"] for rate in rates[1:]] == [rate["end"] for rate in rates[:-1]]
    assert sum(rate["value"] for rate in rates) / 4000 == pytest.approx(native_kwh(home))


def test_batcontrol_gets_in_with_no_header_of_its_own(url):
    [installation] = yaml.safe_load(snippet("batcontrol", url))["pvinstallations"]
    rates = get(installation["url"])["rates"]
    coming = [r["value"] for r in rates if datetime.fromisoformat(r["start"]) >= TOMORROW]
    assert (len(coming), sum(coming) / 4000) == pytest.approx((2 * 96, TWO_DAYS_KWH))


def test_predbat_adds_up_the_sites_and_no_group(url):
    settings = yaml.safe_load(snippet("Predbat", url))["pred_bat"]
    host, query = (
        settings["solcast_host"],
        {"format": "json", "api_key": settings["solcast_api_key"]},
    )
    ids = [site["resource_id"] for site in get(f"{host}/rooftop_sites", params=query)["sites"]]
    assert ids == ["roof", "shed"]
    kwh = 0
    for name in ids:
        answer = get(f"{host}/rooftop_sites/{name}/forecasts", params=query | {"hours": 168})
        for period in answer["forecasts"]:
            end = datetime.strptime(period["period_end"], "%Y-%m-%dT%H:%M:%S.%f0%z")
            kwh += (end > TOMORROW) * period["pv_estimate"] * int(period["period"][2:-1]) / 60
    assert kwh == pytest.approx(2 * TWO_DAYS_KWH)


def test_the_solcast_integration_gets_one_site_its_past_and_its_future(home, url):
    home.publish(days_ago(1), scale=2)
    host = json.loads(snippet("Solcast integration", url))["solcast_url"]
    query = {"format": "json", "api_key": TOKEN}
    listed = get(f"{host}/rooftop_sites", params=query)
    assert (listed["total_records"], listed["sites"][0]["azimuth"]) == (1, 180)
    coming = get(f"{host}/rooftop_sites/roof/forecasts", params=query | {"hours": 324})["forecasts"]
    assert coming[0] == {
        "period_end": "2024-06-12T10:30:00.0000000Z",
        "period": "PT30M",
        "pv_estimate": 3,
        "pv_estimate10": 2,
        "pv_estimate90": 4,
    }
    past = get(f"{host}/rooftop_sites/roof/estimated_actuals", params=query | {"hours": 168})
    past = past["estimated_actuals"]
    ends = [datetime.fromisoformat(period["period_end"]) for period in [*past[::-1], *coming]]
    # Nothing is made up for the days before the first forecast.
    assert ends == [ends[0] + n * timedelta(minutes=30) for n in range(4 * 48)]
    kwh = sum(period["pv_estimate"] for period in past + coming) / 2
    assert kwh == pytest.approx(60 + native_kwh(home))


def test_emhass_is_pushed_watts_by_time(home, url):
    path, body = pushed_to_emhass(url)
    watts = body["pv_power_forecast"]
    assert (path, watts["2024-06-12T10:00:00Z"]) == ("/action/dayahead-optim", 3000)
    assert sum(watts.values()) / 4000 == pytest.approx(native_kwh(home))


def test_the_rest_sensors_read_the_answer(web):
    [rest] = yaml.safe_load(snippet("REST sensors", "http://host").replace("!secret", ""))["rest"]

    def states():
        answer = web.get(rest["resource"].removeprefix("http://host")).json

        def render(template):
            return jinja2.Template(template).render(value_json=answer)

        return [
            render(sensor["value_template"]) if render(sensor["availability"]) == "True" else None
            for sensor in rest["sensor"]
        ]

    assert states() == [None, None, None]
    web.publish(days_ago(1))
    assert states() == ["6.0", "30.0", None]
    web.publish(TODAY, scale=2)
    assert states() == ["12.0", "60.0", "60.0"]


def test_a_group_can_be_offered_alone_and_then_nothing_else_is(home):
    [group] = home.get("/solcast/both/rooftop_sites").json["sites"]
    assert (group["resource_id"], group["capacity_dc"]) == ("both", 20)
    assert home.get("/solcast/both/rooftop_sites/both/forecasts").status_code == 200
    assert "alone" in home.get("/solcast/both/rooftop_sites/roof/forecasts").json["error"]


@pytest.mark.parametrize(("ours", "theirs"), [(0, 0), (90, -90), (180, 180), (270, 90), (360, 0)])
def test_azimuth_is_counted_as_solcast_counts_it(serve, ours, theirs):
    web = serve(sources={"arrays": [{"dc_kw": 1}, {"dc_kw": 9, "azimuth": ours}]})
    assert web.get("/solcast/rooftop_sites").json["sites"][0]["azimuth"] == theirs


def test_hours_and_period_choose_the_periods(home):
    def ask(query):
        return home.get(f"/solcast/rooftop_sites/roof/forecasts?{query}")

    assert len(ask("hours=2").json["forecasts"]) == 4
    assert len(ask("hours=2&period=PT15M").json["forecasts"]) == 8
    for wrong in ("hours=0", "hours=²", "hours=" + "9" * 5000, "period=PT5M", "format=csv"):
        answer = ask(wrong)
        assert (answer.status_code, answer.json["error"].split(":")[0]) == (
            400,
            wrong.split("=")[0],
        )


def test_the_key_opens_solcasts_routes_alone_and_is_never_logged(url, monkeypatch, caplog, capfd):
    def ask(path, key=TOKEN):
        answer = requests.get(url + path, params={"api_key": key}, timeout=30)
        assert key not in answer.text
        return answer.status_code

    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.ERROR, "urllib3")  # this test's own client
    caplog.handler.setLevel(logging.DEBUG)
    assert ask("/solcast/rooftop_sites", f"wrong-{TOKEN}") == 401
    assert [ask(path) for path in ("/api/v1/sites", "/metrics", "/")] == [401] * 3
    assert ask("/solcast/rooftop_sites/barn/forecasts") == ask("/solcast/nothing") == 404
    monkeypatch.setitem(solcast.SERIES, "forecasts", lambda *_: 1 / 0)
    assert ask("/solcast/rooftop_sites/roof/forecasts") == 500
    logged = caplog.text + "".join(capfd.readouterr())
    assert "ZeroDivisionError" in logged
    assert TOKEN not in logged
