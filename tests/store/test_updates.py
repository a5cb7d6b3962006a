from dataclasses import replace
from datetime import time, timedelta

import numpy as np
import pytest

from pvdaemon.store import Store
from tests.support.outputs import flat_update
from tests.support.plants import make_site

SITE = make_site()


@pytest.mark.parametrize(("largest", "decimals"), [(0.4, 8), (20_000, 2), (3e6, 8)])
def test_an_update_comes_back_exactly(tmp_path, largest, decimals):
    update = replace(flat_update(SITE, time(10), 2), weight=0.25, meter="late")
    values = np.round(np.random.default_rng(0).uniform(0, largest, (24, 9)), decimals)
    values[:, -1] = np.nan
    update = replace(update, steps=replace(update.steps, values=values))
    with Store(tmp_path) as store:
        store.updates.add(update)
        stored = store.updates.latest("roof", update.issued_at)
    assert replace(stored, steps=update.steps) == update
    assert (stored.steps.start, stored.steps.names) == (update.steps.start, update.steps.names)
    np.testing.assert_array_equal(stored.steps.values, values)


def test_updates_are_keyed_by_their_issue_time(tmp_path):
    first, second, again = (flat_update(SITE, time(h), kw) for h, kw in ((9, 2), (10, 3), (10, 4)))
    with Store(tmp_path) as store:
        assert list(map(store.updates.add, (second, first, first, again))) == [1, 1, 0, 1]
        issued = store.updates.issued("roof", first.issued_at, again.issued_at)
        assert [update.steps["power_kw"][0] for update in issued] == [2, 4]
        before = second.issued_at - timedelta(seconds=1)
        assert store.updates.latest_at("roof", before) == first.issued_at
        assert store.updates.latest("shed", before) is None
