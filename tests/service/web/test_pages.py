import re
import threading
from contextlib import contextmanager
from datetime import time

import pytest
from selenium.webdriver import ActionChains, Keys
from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.serving import make_server

from pvdaemon.cycle.publish import score
from pvdaemon.forecast import Fallback
from pvdaemon.service.web import pages
from tests.support.browser import chromium, complaints, page_width, visit
from tests.support.outputs import flat_update, long_forecast, with_quarters
from tests.support.record import TODAY, bell, days_ago
from tests.support.servers import wait_for

LONG = "a-site-with-the-longest-id-that-the-settings-allow-" + "x" * 13
MARKUP = "<img src=x onerror=alert(1)> in /srv/" + "folder/" * 20


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


@contextmanager
def behind_a_prefix(web):
    app = DispatcherMiddleware(NotFound(), {"/solar": web.app})
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.port}/solar/"
    finally:
        server.shutdown()
        server.server_close()


def text_of(browser, selector):
    return browser.find_element("css selector", selector).text


@pytest.fixture
def fleet(serve):
    web = serve(("roof", LONG), notice="The weather is simulated.")
    web.live_through(8)
    aside = {"clear_sky_persistence": "no recent measurements for these hours"}
    facts = {"fallback": Fallback.CLEAR_SKY, "stale_weather": True, "stood_aside": aside}
    web.publish(site=LONG, at=time(11, 20), late=True, **facts)
    web.store.reports.put(
        LONG, "sources", {"dwd": {"succeeded_at": None, "error": MARKUP}}, web.now
    )
    return web


def test_pages_fit_a_phone_follow_the_dark_and_stay_under_their_prefix(browser, fleet):
    with behind_a_prefix(fleet) as url:
        for path in ("", "sites/roof", f"sites/{LONG}"):
            for width, scheme, paper in (
                (1200, "light", "244, 245, 247"),
                (360, "dark", "15, 19, 26"),
            ):
                visit(browser, url + path, width, scheme)
                assert page_width(browser) == width
                body = browser.find_element("tag name", "body")
                assert paper in body.value_of_css_property("background-color")
                assert "The weather is simulated." in body.text
                assert "Weather data by Open-Meteo.com" in body.text
            loaded, links = browser.execute_script(
                "return [performance.getEntriesByType('resource').map(entry => entry.name),"
                " [...document.links].map(link => link.href)]"
            )
            assert len(loaded) >= 3
            assert {a for a in loaded + links if not a.startswith(url)} == {
                "https://open-meteo.com/"
            }
        assert complaints(browser) == []


def test_two_weeks_and_the_updates_fit_a_phone_for_a_site_and_a_group(browser, serve):
    schedule = {"days_ahead": 14, "intraday_minutes": 15}
    web = serve(schedule=schedule, groups=[{"id": "all", "sites": ["roof"]}])
    for subject in (web.site, web.settings.portfolio(web.settings.groups[0])):
        for day in (days_ago(1), TODAY):
            web.store.forecasts.add(long_forecast(subject, day, 14))
            web.store.updates.add(flat_update(subject, time(12), 5, day))
        web.store.measurements.replace(
            subject.id, with_quarters(bell(subject.zone, days_ago(1), 2))
        )
        score(web.settings, web.store, subject, web.now)
    with behind_a_prefix(web) as url:
        for name in ("roof", "all"):
            visit(browser, f"{url}sites/{name}", 360)
            browser.find_element("link text", "Quarter hours").click()
            wait_for(lambda: browser.find_elements("link text", "Hours"))
            assert page_width(browser) == 360
            # 6 kW was made, 5 was the update, and smart persistence said 4.
            assert "15 min 50% – 100%" in text_of(browser, "#intraday")
            assert "Wed 26 climatology 9.0 kWh 4.0–14.0" in " ".join(
                text_of(browser, "#ahead").split()
            )
    assert complaints(browser) == []


def test_the_worst_site_is_first_and_its_page_says_all_that_is_wrong(browser, fleet):
    with behind_a_prefix(fleet) as url:
        visit(browser, url)
        browser.find_element("css selector", ".fleet tbody a").click()
        wait_for(lambda: text_of(browser, "h1") == LONG)
        page = text_of(browser, "main")
    for words in ("Late", "On a fallback", "Stale weather", MARKUP, "Stood aside: no recent"):
        assert words in page


def test_values_show_under_the_pointer_the_keys_and_in_a_table(browser, fleet):
    with behind_a_prefix(fleet) as url:
        visit(browser, f"{url}sites/roof")
        plot = browser.find_element("css selector", "#forecast .plot")
        # The middle of the 37th of 48 hours, from the middle of the plot.
        ActionChains(browser).move_to_element_with_offset(
            plot, round(plot.size["width"] * 12.5 / 48), 0
        ).perform()
        assert text_of(browser, ".tip").split("\n") == [
            *("Thu 13 Jun, 12:00", "Forecast", "6.00 kW", "P10", "3.00 kW", "P90", "9.00 kW")
        ]
        plot.send_keys(Keys.ARROW_RIGHT)
        assert text_of(browser, ".tip").startswith("Thu 13 Jun, 13:00\nForecast\n5.00 kW")
        browser.find_element("css selector", "#week summary").click()
        assert "Tue 11 Jun, 12:00 6.00 3.00 3.00 9.00" in text_of(browser, "#week table")


def test_a_tap_shows_values_within_a_phones_screen(browser, fleet):
    with behind_a_prefix(fleet) as url:
        visit(browser, f"{url}sites/roof", 360)
        box = browser.find_element("css selector", "#forecast .plot").rect
        finger = {"x": box["x"] + box["width"] * 12.5 / 48, "y": box["y"] + 50}
        for kind, points in (("touchStart", [finger]), ("touchEnd", [])):
            browser.execute_cdp_cmd(
                "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points}
            )
        [tip] = wait_for(lambda: browser.find_elements("css selector", ".tip"))
        assert tip.text.startswith("Wed 12 Jun, 12:00\nForecast\n6.00 kW")
        assert 0 <= tip.rect["x"] <= 360 - tip.rect["width"]


def test_an_open_page_follows_new_runs_and_owns_up_when_the_daemon_is_gone(browser, fleet):
    def refreshed(selector, words):
        browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
        script = (
            "const e = document.querySelector(arguments[0]); return e.hidden ? '' : e.innerText"
        )
        return wait_for(lambda: words in browser.execute_script(script, selector))

    with behind_a_prefix(fleet) as url:
        visit(browser, f"{url}sites/roof")
        fleet.publish(TODAY, "update", time(11, 30), scale=2)
        assert refreshed(".tiles", "60.0")
        assert not browser.find_element("id", "unreachable").is_displayed()
    assert refreshed("#unreachable", "does not answer")
    complaints(browser)


def test_hours_that_are_not_over_show_no_measurement(web):
    web.publish()
    web.store.measurements.replace("roof", bell(web.site.zone, TODAY, 2))
    page = web.get("/").text
    assert "Wed 12 Jun, 11:00<td>5.00<td>5.00<td>" in page
    assert "Wed 12 Jun, 12:00<td>6.00<td>–<td>" in page


def test_a_groups_page_adds_up_what_all_its_sites_have_measured_today(serve):
    web = serve(("roof", "shed"), groups=[{"id": "both", "sites": ["roof", "shed"]}])
    web.publish(site=web.settings.portfolio(web.settings.groups[0]))
    made = bell(web.site.zone, TODAY, 1)
    web.store.measurements.replace("roof", made)
    web.store.measurements.replace("shed", made.between(made.start, made.start + 11))
    page = web.get("/sites/both").text
    assert "Wed 12 Jun, 10:00<td>4.00<td>8.00<td>" in page
    assert "Wed 12 Jun, 11:00<td>5.00<td>–<td>" in page


def test_a_large_fleet_is_paged_and_searched(serve, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_ROWS", 2)
    web = serve(["barn-1", "barn-2", "barn-3", "roof"])

    def listed(query):
        return re.findall(r'href="./sites/([\w-]+)"', web.get(f"/{query}").text)

    assert listed("") == listed("?page=x") == ["barn-1", "barn-2"]
    assert listed("?page=2") == listed("?page=99") == ["barn-3", "roof"]
    assert listed("?q=BARN&page=2") == ["barn-3"]


def test_a_missing_page_leads_back_and_every_page_forbids_outside_content(web):
    answer = web.get("/sites/shed")
    assert answer.status_code == 404
    assert '<a href="../">Back' in answer.text
    assert answer.headers["Content-Security-Policy"].startswith("default-src 'none';")
