"""`forget`, and what the commands may and may not put on record."""

import shutil
from datetime import UTC, date, datetime

import pandas as pd
import pytest

from pvdaemon.config import load_settings
from pvdaemon.cycle import lineage, rehearsal
from pvdaemon.store import Store, alone, exclusive
from tests.support.daemon import daemon_thread
from tests.support.plants import write_plant

QUICK = '[models]\nmembers = ["calibrated_physical", "physical", "persistence"]\n'
DAYS = "--from", "2024-04-10", "--to", "2024-04-17"


@pytest.fixture
def run(cli, tmp_path):
    config = write_plant(tmp_path, top=QUICK, timezone="UTC", days=60)

    def command(*arguments, status=0):
        outcome = cli(*arguments, "--config", config)
        assert outcome.status == status, outcome.err
        return outcome.err if status else outcome.out

    return command


def forecast(run, *more, day="2024-04-20"):
    return run("forecast", "--at", f"{day}T09:00", "--format", "csv", *more)


def dump(folder):
    with Store(folder / "state") as store:
        return list(store.database.connection.iterdump()), sorted(folder.rglob("*.safetensors"))


def test_forgotten_days_are_as_if_never_read_until_they_are_taken_back(run, tmp_path):
    whole = forecast(run)
    with exclusive(tmp_path / "state"):  # as a daemon holds it
        assert "192 stored hours" in run("forget", "--site", "roof", *DAYS)
    assert "already forgotten" in run("forget", *DAYS)
    settings = load_settings(tmp_path / "pvdaemon.toml")
    with Store(settings.state_dir) as store:
        at = datetime(2024, 4, 20, 10, tzinfo=UTC)
        assert lineage.outdated(settings.sites[0], store, settings.schedule, at)
    without = forecast(run)
    assert "--from 2024-04-10 --to 2024-04-17 --undo" in run("forget")
    assert "192 stored hours" in run("forget", *DAYS, "--undo")
    assert forecast(run) == whole != without

    table = pd.read_csv(tmp_path / "measurements.csv")
    kept = table[(table["time"] < "2024-04-10") | (table["time"] >= "2024-04-18")]
    kept.to_csv(tmp_path / "measurements.csv", index=False)
    assert forecast(run, "--state", tmp_path / "fresh") == without


def test_forgotten_days_leave_the_scores_at_once_and_stay_out_when_read_again(run, tmp_path):
    def scored_hours():
        with Store(tmp_path / "state") as store:
            scores = store.reports.get("roof", "scores")
        return max(s["hours"] for s in scores if (s["model"], s["lead_days"]) == ("blend", 1))

    for day in (13, 17, 20):
        forecast(run, day=f"2024-04-{day}")
    assert scored_hours() == 48
    run("forget", "--from", "2024-04-18", "--to", "2024-04-18")
    assert scored_hours() == 24
    shutil.copy(tmp_path / "measurements.csv", tmp_path / "moved.csv")
    config = tmp_path / "pvdaemon.toml"
    config.write_text(config.read_text().replace("measurements.csv", "moved.csv"))
    forecast(run)
    assert scored_hours() == 24


def test_part_of_a_span_can_be_taken_back(run):
    run("forget", *DAYS)
    run("forget", "--from", "2024-04-12", "--to", "2024-04-13", "--undo")
    spans = [line.split(" is ")[0] for line in run("forget").splitlines()]
    assert spans == ["roof: 2024-04-10 to 2024-04-11", "roof: 2024-04-14 to 2024-04-17"]


def test_the_listed_command_takes_back_what_was_set_aside(run, tmp_path):
    forecast(run)
    table = pd.read_csv(tmp_path / "measurements.csv").tail(24 * 20)
    table.assign(power_kw=table["power_kw"] * 0.8).to_csv(
        tmp_path / "measurements.csv", index=False
    )
    assert "were set aside" in run("forecast", "--at", "2024-04-21T09:00")
    run(*run("forget").partition("To use it again: pvdaemon ")[2].split())
    assert run("forget") == "Nothing is forgotten or set aside.\n"
    assert "were set aside" not in run("forecast", "--at", "2024-04-21T09:00")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--from", "2024-04-10"), "both --from and --to"),
        (("--undo",), "both --from and --to"),
        (("--from", "2024-04-10", "--to", "2024-04-01"), "Swap them"),
        (("--from", "April", "--to", "2024-04-01"), "is not a day"),
        (("--site", "barn", *DAYS), 'no site "barn"'),
        (("--reinstate", "7"), "no edition 7"),
        (("--reinstate", "wind:x"), "names no edition"),
        (("--reinstate", "1", *DAYS), "takes a whole edition"),
    ],
)
def test_bad_arguments_name_the_remedy(run, arguments, message):
    assert message in run("forget", *arguments, status=2)


def test_a_time_still_to_come_prints_its_result_and_leaves_no_trace(run, tmp_path, monkeypatch):
    forecast(run, day="2024-04-17")
    before = dump(tmp_path)
    with monkeypatch.context() as patch, exclusive(tmp_path / "state"):
        patch.setattr(rehearsal, "now", lambda: datetime(2024, 4, 20, 8, 59, tzinfo=UTC))
        rehearsed = forecast(run)
        assert "accepted" in run("train", "--at", "2024-04-20T09:00")
    assert dump(tmp_path) == before
    assert rehearsed == forecast(run)


def test_forecast_applies_retention(run, tmp_path):
    with Store(tmp_path / "state") as store:
        for day in [date(2020, 1, 1), *(date(2024, 4, n) for n in range(1, 10))]:
            row = "NULL, 'gone', ?, 'morning', 0, 0, 0, 0, 0, 0, '', '', ''"
            store.database.execute(f"INSERT INTO runs VALUES ({row})", day.isoformat())
        forecast(run)
        assert store.database.rows("SELECT min(day) FROM runs") == [("2024-04-01",)]


def test_restore_and_the_commands_that_use_the_state_exclude_each_other(run, tmp_path):
    forecast(run)
    run("backup", tmp_path / "b.zip")
    with Store(tmp_path / "state"):  # as `train`, `forget` and `rollback` hold it
        assert "Another pvdaemon" in run("restore", tmp_path / "b.zip", "--force", status=1)
    with alone(tmp_path / "state"):
        for command in (("train",), ("rollback",), ("forget", *DAYS)):
            assert "being restored" in run(*command, status=1)
    run("restore", tmp_path / "b.zip", "--force")


def test_a_running_daemon_retrains_and_reissues_after_forget(run, tmp_path):
    settings = load_settings(tmp_path / "pvdaemon.toml")
    forecast(run)
    with daemon_thread(settings, "2024-04-20T09:30Z") as served:
        served.settle()
        run("forget", *DAYS)
        served.settle("2024-04-20T09:31Z")
    with Store(settings.state_dir) as store:
        issued = store.forecasts.issued("roof", date.min, date.max)
        assert [one.run.name for one in issued] == ["morning", "interim"]
        assert [version.status for version in store.models.history("roof")] == [
            "accepted",
            "outdated",
        ]
        marked = lineage.corrected(settings.sites[0], store, date.min, date.max)
        assert marked == {(date(2024, 4, 20), "morning")}
