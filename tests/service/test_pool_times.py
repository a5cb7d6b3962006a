"""When pools are trained. The test plays the workers."""

from pvdaemon.service.jobs import Kind
from tests.support.bench import CRASH, METER, at, site

POOLED = {**METER, "weather": [{"source": "file", "path": "unread.csv"}]}


def test_a_pool_is_trained_after_its_sites_first_trainings_and_then_weekly(bench):
    b = bench(site("a", **POOLED), site("b", **POOLED))
    jobs = [job for job in b.work(at("03:00")) if job.kind is not Kind.RESCORING]
    assert [job.kind for job in jobs] == [Kind.TRAINING, Kind.TRAINING, Kind.POOLING]
    assert [subject.id for subject in jobs[-1].settings.sites] == ["a", "b"]
    days = [d for d in range(21, 29) for job in b.work(at("03:00", d)) if job.kind is Kind.POOLING]
    assert days == [27]


def test_a_pool_that_hangs_or_fails_delays_no_run(bench):
    b = bench(site("a", **POOLED), site("b", **POOLED))
    for subject in b.settings.sites:
        b.train(subject, at("00:00"))
    assert b.tick(at("08:59")) == [("a", None, Kind.POOLING)]
    assert b.tick(at("09:00"))[1:] == [("a", "morning", Kind.INSIST)]
    b.fail(CRASH, at("09:00"))
    assert [job.site for job in b.work(at("09:00")) if job.run] == ["a", "b"]
    assert Kind.POOLING in [job.kind for job in b.work(at("09:01"))]


def test_a_site_alone_or_opted_out_has_no_pool(bench):
    b = bench(site("a", **POOLED), site("b", **POOLED, models={"pool": False}))
    assert Kind.POOLING not in [job.kind for job in b.work(at("03:00"))]
