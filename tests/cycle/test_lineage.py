"""Models and forecasts follow corrections, and nothing else disturbs them."""

from datetime import date, time

import pytest

from pvdaemon.cycle import lineage, training
from pvdaemon.cycle.forget import forget_days
from pvdaemon.cycle.groups import run_group
from pvdaemon.cycle.run import run_fallback, run_forecast, run_rescoring, run_training
from pvdaemon.cycle.schedule import training_due
from pvdaemon.cycle.supply import files_changed
from pvdaemon.errors import SourceError
from pvdaemon.timeline import DAY
from tests.support.owner import FIRST, MEMBERS, START, stamp


def tomorrow_kwh(forecast):
    return forecast.energy[1]["energy_kwh"]


def test_a_corrected_path_gives_a_fresh_states_forecast_at_the_same_time(owner, fresh):
    for one in (owner, fresh):
        one.measure(range(30))
    owner.measure(range(30), "other.csv", factor=0.2)
    owner.meter = {"path": "other.csv"}
    owner.run(29)
    wrong = owner.run(30)
    assert "inverter that is off" in owner.problems()["size_mismatch"]
    owner.meter = {}
    right = owner.run(30)
    assert right.power.same_as(fresh.run(30).power) and not owner.problems()
    assert tomorrow_kwh(right) > 3 * tomorrow_kwh(wrong)
    assert owner.marked() == {(29, "morning"), (30, "morning")}
    issued = owner.store.forecasts.issued("roof", date.min, date.max)
    assert [forecast.run.name for forecast in issued] == ["morning", "morning", "morning.2"]


@pytest.mark.parametrize("wrong", ["other.csv", "typo.csv"])
def test_the_daemon_can_tell_each_step_that_a_corrected_path_needs(owner, wrong):
    owner.measure(range(30))
    owner.measure(range(30), "other.csv", factor=0.2)
    owner.meter = {"path": wrong}
    store, at = owner.store, owner.at(30, time(10))
    run_training(owner.settings, owner.plant, store, owner.at(30))
    run_forecast(owner.settings, owner.plant, owner.run_of(30), store)

    def due():
        site = owner.plant
        return lineage.reading_due(site, store), training_due(site, store, at), owner.outdated(30)

    assert due() == (False, False, False)
    owner.meter = {}
    assert due() == (True, False, False)
    run_rescoring(owner.settings, owner.plant, store, at)
    assert due() == (False, True, True)
    run_forecast(owner.settings, owner.plant, owner.run_of(30, time(10)), store)
    assert due() == (False, True, False)
    run_training(owner.settings, owner.plant, store, at)
    assert due() == (False, False, True)
    run_forecast(owner.settings, owner.plant, owner.run_of(30, time(10)), store)
    assert due() == (False, False, False)


def test_a_run_with_time_left_waits_for_the_models_that_its_own_reading_outdates(owner):
    owner.measure(range(30), factor=0.5)
    owner.run(30)
    owner.measure(range(31))
    with pytest.raises(SourceError, match="waits for new models"):
        run_forecast(owner.settings, owner.plant, owner.run_of(31), owner.store, insist=True)
    assert run_fallback(owner.settings, owner.plant, owner.run_of(31), owner.store).fallback > 0


def test_a_reissue_with_the_same_numbers_adds_nothing_and_is_not_due_again(owner):
    owner.measure(range(30))
    owner.run(30)
    (owner.folder / "m.csv").rename(owner.folder / "moved.csv")
    owner.meter = {"path": "moved.csv"}
    assert owner.run(30, time(9, 30)).run.name == "morning"
    assert (owner.outdated(30), owner.trainings(), owner.marked()) == (False, 1, set())


@pytest.mark.parametrize(
    ("site", "marked", "taught"),
    [
        ({"longitude": 19.2}, True, False),
        ({"models": {"members": MEMBERS[:2]}}, False, False),
        ({"models": {"members": MEMBERS, "quantiles": [0.2, 0.8]}}, False, True),
        ({"curtailment": [{"start": FIRST + 50 * DAY, "end": FIRST + 51 * DAY}]}, False, True),
    ],
)
def test_which_changes_mark_the_record_and_which_keep_it_from_teaching(owner, site, marked, taught):
    owner.measure(range(30))
    owner.run(30)
    owner.site = site
    owner.read(31)
    assert (bool(owner.marked()), bool(owner.known(31).record)) == (marked, taught)


@pytest.mark.parametrize(
    ("days", "factor", "trainings", "marked"),
    [
        (range(10, 41), lambda day: 1, 1, False),
        (range(10, 41), lambda day: 1.01, 1, False),
        (range(41), lambda day: 1, 2, False),
        (range(10, 41), lambda day: 0.5 if day == 35 else 1, 2, False),
        (range(10, 41), lambda day: 0.5 if 30 < day < 37 else 1, 2, True),
    ],
    ids=["growth", "rounding", "older history", "one day", "a week"],
)
def test_what_changed_readings_bring_about(owner, days, factor, trainings, marked):
    owner.measure(range(10, 40))
    owner.run(40)
    owner.measure(days, factor=factor)
    owner.run(41)
    assert (owner.trainings(), bool(owner.marked())) == (trainings, marked)


def test_models_whose_data_is_forgotten_while_they_train_never_serve(owner, monkeypatch):
    train = training.train_and_judge

    def overtaken(*arguments):
        forget_days(owner.plant, owner.store, FIRST, FIRST + 5 * DAY, owner.at(30))
        return train(*arguments)

    owner.measure(range(30))
    monkeypatch.setattr(training, "train_and_judge", overtaken)
    assert run_training(owner.settings, owner.plant, owner.store, owner.at(30)).status == "outdated"
    assert training_due(owner.plant, owner.store, owner.at(30))


def test_a_groups_total_is_marked_with_its_sites(owner):
    owner.measure(range(30))
    owner.top = {"groups": [{"id": "all", "sites": ["roof"]}]}
    for day, site in ((29, {"arrays": [{"dc_kw": 30}]}), (30, {})):
        owner.site = site
        run_group(owner.settings, owner.settings.groups[0], owner.run(day).run, owner.store)
    group = owner.settings.portfolio(owner.settings.groups[0])
    marked = lineage.corrected(group, owner.store, date.min, date.max)
    assert marked == {(FIRST + 29 * DAY, "morning")}


def test_watts_read_as_kilowatts_are_told_and_not_learned_from(owner):
    owner.measure(range(30), factor=1000)
    assert tomorrow_kwh(owner.run(30)) < 10 * 12
    assert 'unit = "W"' in owner.problems()["size_mismatch"]
    assert "impossible for this plant" in owner.problems()["only_flagged"]


@pytest.mark.parametrize(("value", "cause"), [(3.3, "stuck logger"), (0, "tripped inverter")])
def test_a_meter_that_gives_only_flagged_hours_is_a_problem_until_it_recovers(owner, value, cause):
    stuck = "".join(f"{stamp(START + hour)},{value}\n" for hour in range(24 * 25, 24 * 30))
    owner.measure([*range(25), 30], more=stuck)
    for day, told in ((26, False), (30, True), (31, False)):
        owner.run(day)
        assert (cause in owner.problems().get("only_flagged", "")) == told


def test_a_weather_file_that_is_mended_in_place_is_found_between_runs(owner):
    owner.measure(range(30))
    owner.deliver(range(100), factor=0.5)
    owner.run(30)
    assert not files_changed(owner.plant, owner.store)
    owner.deliver(range(100))
    assert files_changed(owner.plant, owner.store)
    run_rescoring(owner.settings, owner.plant, owner.store, owner.at(30, time(10)))
    assert owner.outdated(30) and not files_changed(owner.plant, owner.store)


def test_a_stray_stamp_is_a_problem_while_it_is_in_the_file(owner):
    owner.measure(range(20), more="2000-01-01 00:00,0\n")
    owner.run(20)
    assert "2000-01-01" in owner.problems()["stray_stamps"]
    owner.measure(range(21))
    owner.run(21)
    assert not owner.problems()
