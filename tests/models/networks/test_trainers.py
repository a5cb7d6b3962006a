from dataclasses import replace

import numpy as np
import pytest

from pvdaemon.config.methods import NetworkSettings
from pvdaemon.errors import InputError
from pvdaemon.memory import memory_limit
from pvdaemon.models.networks import Examples, Loss, Recipe, levenberg_marquardt, train_networks
from pvdaemon.models.networks.split import share_of_days

TRAINERS = ["adamw", "lm-fast", "lm-slow"]


def curves(x):
    return np.column_stack([np.sin(2 * x[:, 0]), x[:, 0] * x[:, 1]])


def examples(rows=300, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-1, 1, (rows, 2))
    return Examples(inputs, curves(inputs) + rng.normal(0, noise, (rows, 2)), np.arange(rows) // 5)


def error(networks):
    fresh = examples(seed=1)
    return np.sqrt(np.mean((networks.mean(fresh.inputs) - fresh.target) ** 2))


@pytest.mark.parametrize("hidden", [(10,), (8, 5)])
@pytest.mark.parametrize("trainer", TRAINERS[1:])
def test_levenberg_marquardt_fits_two_curves_despite_gaps(trainer, hidden):
    data = examples()
    data.target[::3, 0] = np.nan
    assert error(train_networks(data, Recipe(hidden, 1, trainer, epochs=40))) < 0.025


@pytest.mark.parametrize("trainer", TRAINERS)
def test_a_network_never_sees_its_test_days(trainer):
    data, recipe = examples(noise=0.1), Recipe((4,), 2, trainer, epochs=5, min_steps=20)
    unseen = share_of_days(data.day, 2, recipe.test_share)[0]
    # Mirrored pairs keep the mean, from which every network starts.
    altered, rows = data.target.copy(), np.flatnonzero(unseen)[:20]
    altered[rows] += np.array([1, -1] * 10)[:, None]
    before, after = (
        train_networks(replace(data, target=t), recipe) for t in (data.target, altered)
    )
    np.testing.assert_allclose(before.layers[0][0], after.layers[0][0], atol=1e-3)
    assert np.abs(before.layers[0][1] - after.layers[0][1]).max() > 0.01


@pytest.mark.parametrize(
    ("trainer", "dampings"),
    [("lm-fast", [0.001, 0.01, 0.001, 0.0001]), ("lm-slow", [1, 2, 1, 0.5])],
)
def test_damping_follows_the_papers_schedule(trainer, dampings, monkeypatch):
    tried, real = [], levenberg_marquardt.stepper

    def failing_once(objective, flat):
        def step(damping):
            tried.append(damping)
            return flat * np.nan if len(tried) == 1 else real(objective, flat)(100.0)

        return step

    monkeypatch.setattr(levenberg_marquardt, "stepper", failing_once)
    train_networks(examples(), Recipe((3,), 1, trainer, epochs=3))
    assert tried == pytest.approx(dampings)


def test_early_stopping_and_the_penalty_each_curb_overfitting():
    data, recipe = examples(100, noise=0.3), Recipe((30,), 1, "lm-slow", epochs=50)
    unchecked = replace(recipe, validation_share=0)
    overfitted = error(train_networks(data, unchecked))
    assert error(train_networks(data, recipe)) < 0.6 * overfitted
    assert error(train_networks(data, replace(unchecked, l2=0.002))) < 0.6 * overfitted


@pytest.mark.parametrize("trainer", TRAINERS)
def test_pseudo_huber_shrugs_off_outliers(trainer):
    data = examples()
    data.target[::10] += 5
    recipe = Recipe((8,), 1, trainer, 30, weight_decay=0, learning_rate=0.05, min_steps=400)
    squared = error(train_networks(data, recipe))
    robust = error(train_networks(data, replace(recipe, loss=Loss("pseudo-huber", 0.1))))
    assert squared > 0.4 > 3 * robust


@pytest.mark.parametrize("trainer", TRAINERS)
def test_pinball_finds_the_quantiles_of_uniform_noise(trainer):
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (1500, 1))
    data = Examples(inputs, inputs + rng.uniform(0, 1, (1500, 1)), np.arange(1500) // 10)
    loss = Loss("pinball", levels=(0.1, 0.5, 0.9))
    recipe = Recipe((4,), 1, trainer, 40, loss=loss, weight_decay=0, validation_share=0)
    networks = train_networks(data, recipe)
    assert (networks.mean(inputs) - inputs).mean(axis=0) == pytest.approx(loss.levels, abs=0.04)


def test_a_jacobian_beyond_memory_is_refused(monkeypatch):
    monkeypatch.setattr(levenberg_marquardt, "memory_limit", lambda: 2 * 10**9)
    with pytest.raises(InputError) as refusal:
        train_networks(examples(9000), Recipe((500, 500), 1, "lm-fast"))
    # (2 + 1) × 500 + 501 × 500 + 501 × 2
    for part in ("253,002 parameters", "may use 1.0 GB", "hidden = [500, 500]", '"adamw"'):
        assert part in str(refusal.value)


@pytest.mark.parametrize(
    "files",
    [
        {"sys/fs/cgroup/memory.max": "5000"},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes": "5000"},
        {
            "proc/self/cgroup": "0::/system.slice/pv.service\n",
            "sys/fs/cgroup/system.slice/memory.max": "5000\n",
            "sys/fs/cgroup/system.slice/pv.service/memory.max": "max\n",
            "sys/fs/cgroup/user.slice/memory.max": "10\n",
        },
    ],
)
def test_a_control_groups_limit_counts(files, tmp_path):
    assert memory_limit(tmp_path) > 10**8
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 5000


def test_a_penalty_in_the_settings_replaces_the_methods():
    assert Recipe.of(NetworkSettings(), 0, l2=0.5).l2 == 0.5
    assert Recipe.of(NetworkSettings(l2=0), 0, l2=0.5).l2 == 0


def test_the_default_number_of_steps_suits_the_trainer():
    def epochs(**settings):
        return Recipe.of(NetworkSettings(**settings), 0).epochs

    assert epochs(trainer="lm-slow") == 200 > epochs()
    assert epochs(trainer="lm-slow", epochs=20) == 20
