"""The daemon with a real local Dask cluster."""

from datetime import date
from functools import partial

import pytest

from pvdaemon.config import load_settings
from pvdaemon.execution import cluster as execution
from pvdaemon.execution.workers import Workers
from pvdaemon.service import remote
from pvdaemon.store import Store
from tests.support.daemon import PATIENCE_SECONDS, TINY_MODELS, daemon_thread
from tests.support.dask import local_cluster
from tests.support.plants import write_plant
from tests.support.servers import wait_for


@pytest.fixture
def cluster(monkeypatch):
    # The cluster shares this process, so on a busy machine its first answer can take longer than
    # the daemon waits before it turns to local workers.
    monkeypatch.setattr(execution, "connect", partial(execution.connect, seconds=PATIENCE_SECONDS))
    with local_cluster() as started:
        yield started


def test_the_cluster_does_the_work_and_local_workers_stand_in_for_it(
    tmp_path, cluster, monkeypatch
):
    monkeypatch.setattr(remote, "CHECK_SECONDS", 0.1)
    started, start = [], Workers._start
    monkeypatch.setattr(Workers, "_start", lambda self: started.append(1) or start(self))
    top = f'[compute]\ndask_scheduler = "{cluster.scheduler_address}"\n{TINY_MODELS}'
    settings = load_settings(write_plant(tmp_path, date(2024, 5, 1), 25, top=top, timezone="UTC"))
    with daemon_thread(settings, "2024-05-20T09:00Z") as served:
        served.settle()
        assert cluster.workers[0].state.executed_count == 3 and not started
        cluster.scale(0)
        wait_for(lambda: not served.daemon._dispatcher._remote.threads)
        served.settle("2024-05-20T11:30Z")
        assert started
    with Store(settings.state_dir) as store:
        assert store.failures.all() == {}
        interim, there, here = store.forecasts.issued("roof", date.min, date.max)
    assert [f.run.name for f in (interim, there, here)] == ["interim", "morning", "update"]
    assert there.power.same_as(here.power) and there.quantiles.same_as(here.quantiles)


def test_a_job_that_was_given_up_gets_no_result_to_publish(cluster):
    from distributed import Event

    def wait(name):
        return Event(name).wait(600)

    jobs, outcomes = remote.RemoteJobs(cluster.scheduler_address), []

    def work(compute):
        try:
            outcomes.append(compute.submit(wait, "released").result())
        except Exception as error:
            outcomes.append(str(error))

    try:
        jobs.first_attempt.result()
        assert "did not finish" in str(jobs.submit_within(0.5, work).exception())
        assert wait_for(lambda: outcomes) == ["The job was given up"]
    finally:
        with cluster.get_client() as client:
            Event("released", client).set()
        jobs.close()
