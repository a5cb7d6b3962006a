import csv
import io
import json
from datetime import date, time

import numpy as np
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle.publish import publish, score
from pvdaemon.forecast import Fallback
from pvdaemon.store import Store, exclusive
from pvdaemon.timeline import local_instant
from tests.support.outputs import flat_update, long_forecast
from tests.support.record import TODAY, bell, days_ago, make_forecast

SETTINGS = """
[[sites]]
id = "roof"
latitude = 45.5
longitude = 9.2
timezone = "Europe/Rome"
ac_limit_kw = 9
arrays = [{ dc_kw = 10 }]
[[groups]]
id = "total"
sites = ["roof"]
"""
AUTUMN = date(2023, 10, 28)
RELEASED_QUARTERS = ["0.50171192", "0.90171192", "1.2", "1.39657615"]
"""From 08:00, as the first release exported them."""


@pytest.fixture
def export(tmp_path, cli):
    """Over a store that a daemon holds."""
    config = tmp_path / "pvdaemon.toml"
    config.write_text(SETTINGS)
    settings = load_settings(config, environment={})
    site = settings.sites[0]
    with exclusive(settings.state_dir), Store(settings.state_dir, durable=False) as store:
        for forecast in (
            make_forecast(site, AUTUMN),
            *(make_forecast(site, days_ago(ago)) for ago in (3, 2, 1)),
            make_forecast(site, at=time(11, 5), late=True, fallback=Fallback.PHYSICAL),
            make_forecast(site, TODAY, "update", time(11, 30), scale=0.5),
            make_forecast(settings.portfolio(settings.groups[0]), scale=0.8),
        ):
            store.forecasts.add(forecast)
        made = bell(site.zone, days_ago(5), 5)
        scales = np.repeat([1, 1, 2, 1, 0.5], 24)
        store.measurements.replace("roof", made.assign({"power_kw": scales * made["power_kw"]}))
        score(settings, store, site, local_instant(TODAY, time(12), site.zone))
        yield lambda line="": cli("export", "--config", config, *line.split())


def rows_of(outcome):
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


def test_the_forecast_of_record_comes_with_how_it_was_made(export):
    lines = export("--site roof --from 2024-06-13 --to 2024-06-13").out.splitlines()
    assert len(lines) == 25
    assert lines[0] == (
        "site,time,issued_at,lead_days,model,power_kw,p10,p50,p90,"
        "energy_kwh,run,late,fallback,stale_weather"
    )
    assert lines[13] == (
        "roof,2024-06-13T10:00:00Z,2024-06-12T09:05:00Z,1,blend,6.0,3.0,6.0,9.0,"
        "6.0,morning,true,physical,false"
    )


@pytest.mark.parametrize(
    ("options", "kwh"),
    [
        ("--site roof --run update", 15),
        ("--site roof --run latest", 15),
        ("--site roof --run all", 45),
        ("--site roof --models physical", 60),
        ("--site roof --models all", 90),
        ("--site total", 24),
        ("", 54),
    ],
)
def test_runs_models_and_groups_can_be_chosen(export, options, kwh):
    rows = rows_of(export(f"--from 2024-06-13 {options}"))
    assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(kwh)


def test_a_long_day_has_a_hundred_distinct_local_quarter_hours(export):
    rows = json.loads(
        export("--from 2023-10-29 --to 2023-10-29 --step 15 --time local --format json").out
    )
    times = [row["time"] for row in rows]
    assert len(set(times)) == len(times) == 100
    assert times[11:13] == ["2023-10-29T02:45:00+02:00", "2023-10-29T02:00:00+01:00"]
    table = np.array([[row[name] for name in ("power_kw", "p10", "p50", "p90")] for row in rows])
    assert table[52:56].mean(axis=0) == pytest.approx([6, 3, 6, 9])
    assert sum(row["energy_kwh"] for row in rows) == pytest.approx(30)
    assert (np.diff(table[36:52, 0]) > 0).all()
    assert (np.diff(table[:, 1:]) >= 0).all()
    assert (table.min(), table.max()) == (0, 9)


def test_what_was_published_without_a_shape_has_the_released_quarter_hours(export):
    rows = rows_of(export("--site roof --from 2024-06-13 --step 15"))
    assert [row["power_kw"] for row in rows[32:36]] == RELEASED_QUARTERS


@pytest.fixture
def ahead(tmp_path, cli):
    """An export of a week's forecast and two updates in Nepal, and its settings file."""
    config = tmp_path / "pvdaemon.toml"
    config.write_text(
        "[schedule]\ndays_ahead = 7" + SETTINGS.replace("Europe/Rome", "Asia/Kathmandu")
    )
    settings = load_settings(config, environment={})
    site = settings.sites[0]
    with Store(settings.state_dir, durable=False) as store:
        publish(settings, store, long_forecast(site))
        for day in (TODAY, days_ago(-1)):
            store.updates.add(flat_update(site, time(12), 3, day))
    return lambda line: cli("export", "--config", config, "--site", "roof", *line.split()), config


def test_a_later_day_is_found_by_its_date_or_lead_with_its_own_fallback(ahead):
    export, _ = ahead
    assert {row["lead_days"] for row in rows_of(export(""))} == set("01234567")
    for options, fallback, kwh in (
        ("--from 2024-06-16 --to 2024-06-16", "none", 24),
        ("--lead-days 7", "climatology", 19.5),
    ):
        rows = rows_of(export(options))
        assert {row["fallback"] for row in rows} == {fallback}
        assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(kwh)


@pytest.mark.parametrize("lead", [0, 1, 7])
@pytest.mark.parametrize(("option", "first"), [("", "00:45"), ("--from-midnight", "00:00")])
def test_quarter_hours_can_start_at_a_midnight_within_a_utc_hour(ahead, lead, option, first):
    rows = rows_of(ahead[0](f"--lead-days {lead} --step 15 --time local {option}"))
    assert (len(rows), rows[0]["time"]) == (96, f"2024-06-{12 + lead}T{first}:00+05:45")
    assert sum(float(row["energy_kwh"]) for row in rows) == pytest.approx(30 - 1.5 * lead)


def test_updates_are_exported_by_their_day_of_issue(ahead):
    lines = ahead[0]("intraday --to 2024-06-12 --models all").out.splitlines()
    stamps = "roof,2024-06-12T06:15:00Z,2024-06-12T06:15:00Z"
    assert (len(lines), lines[0]) == (73, "site,time,issued_at,model,power_kw,p10,p50,p90")
    assert lines[1::24] == [
        f"{stamps},intraday,3.0,2.0,3.0,4.0",
        f"{stamps},blend,6.0,6.0,6.0,6.0",
        f"{stamps},smart_persistence,4.0,,,",
    ]


def test_a_correction_changes_no_row_but_is_told_and_can_be_marked(ahead):
    export, config = ahead
    before = export("")
    assert {row["settings_corrected"] for row in rows_of(export("--mark-corrected"))} == {"false"}
    config.write_text(config.read_text().replace("9.2", "85.3"))
    after = export("")
    assert after.out == before.out
    assert ("since corrected" in before.err, "since corrected" in after.err) == (False, True)
    assert {row["settings_corrected"] for row in rows_of(export("--mark-corrected"))} == {"true"}


def test_scores_are_the_newest_or_those_of_each_day(export):
    rows = rows_of(export("scores --lead-days 1"))
    assert [(row["day"], row["window"]) for row in rows] == [
        ("2024-06-11", window) for window in ("1d", "7d", "30d")
    ]
    # Half a bell was made and one forecast, where persistence said two.
    assert float(rows[0]["skill"]) == pytest.approx(1 - 0.5 / 1.5)
    rows = rows_of(export("scores --lead-days 0 --from 2024-06-09"))
    biases = {row["day"]: float(row["bias"]) for row in rows if row["window"] == "1d"}
    assert biases == pytest.approx({"2024-06-09": -0.125, "2024-06-10": 0, "2024-06-11": 0.0625})


def test_days_without_a_forecast_are_reported_and_never_zero(export):
    outcome = export("--site roof --lead-days 1 --from 2024-06-13 --to 2024-06-15")
    assert len(rows_of(outcome)) == 24
    assert "days without a forecast" in outcome.err
    assert "2024-06-14" in outcome.err


def test_a_file_is_replaced_only_by_a_whole_export(export, tmp_path):
    out = tmp_path / "bid.csv"
    assert export(f"--site total --out {out}").out == ""
    before = out.read_text()
    assert len(before.splitlines()) == 49
    outcome = export(f"--from tomorrow --out {out}")
    assert (outcome.status, out.read_text()) == (1, before)
    assert "No forecasts on record match" in outcome.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--site shed", 'no site "shed"'),
        ("--from 2024-06-13 --to 2024-06-01", "Swap them"),
        ("--from 13.6.2024", "is not a day"),
        ("--models ensembel", 'Did you mean "ensemble"'),
        ("--step 30", "'30' is not one of"),
        ("--lead-days 2", "past schedule.days_ahead"),
        ("--from-midnight", "Add --step 15"),
        ("intraday --step 15", "keep their own steps"),
        ("intraday --models physical", "It has: intraday, blend"),
        ("scores --step 15", "Remove --run and --step"),
        ("--state {0}/elsewhere", "holds no record"),
        ("--out {0}/elsewhere/bid.csv", "cannot write"),
        ("--out {0}", "cannot write"),
    ],
)
def test_bad_options_are_refused(export, tmp_path, options, words):
    outcome = export(options.format(tmp_path))
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert not (tmp_path / "elsewhere").exists()
