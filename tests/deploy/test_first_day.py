"""The dashboards on a daemon's first day, with default settings and nothing scored yet."""

import copy

import pytest

from pvdaemon.timeline import DAY, now
from tests.support import grafana
from tests.support.daemon import TINY_MODELS, daemon_process
from tests.support.monitoring import at_midday, dashboards, influx_settings, scraped
from tests.support.plants import write_plant

SITES = "Sites, least skill first"


@pytest.fixture(scope="module")
def answers(influx, tmp_path_factory):
    """By dashboard and panel. `roof` has a meter and weather, and `shed` has neither."""
    folder, database = tmp_path_factory.mktemp("first-day"), influx.new_database()
    top = f"{TINY_MODELS}\n[compute]\nworkers = 1\n{influx_settings(influx, database)}"
    place = at_midday()
    config = write_plant(folder, now().date() - 5 * DAY, 9, top=top, **place)
    shed = "".join(f"{key} = {value!r}\n" for key, value in place.items())
    with config.open("a") as settings:
        settings.write(f"[[sites]]\nid = 'shed'\n{shed}arrays = [{{dc_kw = 2.5}}]\n")
    with daemon_process(config) as daemon:
        for site in ("roof", "shed"):
            daemon.wait_for_run(site, "update")
        daemon.wait_for_metric(0, "pvdaemon_jobs_running")
        daemon.wait_for_metric(0, "pvdaemon_outbox_points")
        with scraped(daemon.url, influx, database, folder) as sources:
            return {
                (name, title): answer
                for name, dashboard in dashboards().items()
                for title, answer in grafana.answers(dashboard, sources).items()
            }


def test_the_first_day_fills_what_it_can_and_leaves_the_rest_blank(answers):
    shown = grafana.shown(answers)

    roof, shed = sorted(grafana.rows(shown["fleet", SITES]), key=lambda row: row["Site"])
    assert (roof["Site"], roof["Weather"], roof["Nominal power"]) == ("roof", "fresh", "10 kW")
    assert (shed["Site"], shed["Made by"], shed["Nominal power"]) == (
        "shed",
        "clear sky",
        "2.50 kW",
    )
    assert roof["Skill"] == roof["Coverage"] == ""
    assert list(roof)[:3] == ["Site", "Skill", "Mean error"]

    leads = grafana.rows(shown["week", "By lead"])
    assert sorted((row["Days ahead"], row["Made by"]) for row in leads) == [
        ("0", roof["Made by"]),
        ("1", roof["Made by"]),
    ]
    for name in ("site", "week"):
        assert len(grafana.lines(shown[name, "Power"])["Forecast"]) >= 24
    assert grafana.rows(shown["fleet", "Firing alerts"]) == []
    assert grafana.rows(shown["intraday", "All sites and groups, at 1 h"]) == []

    # The check can fail: filtering ahead of the merge leaves the answers apart.
    mistaken = copy.deepcopy(answers["fleet", SITES])
    merge, only, *rest = mistaken["panel"]["transformations"]
    mistaken["panel"]["transformations"] = [only, merge, *rest]
    assert len(grafana.shown({SITES: mistaken})[SITES]) > 1
