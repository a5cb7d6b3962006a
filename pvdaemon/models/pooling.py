"""From several sites' history to the models that they share.

Each site makes a contribution alone, so that one bad history spoils no other. A contribution is
left out if the plant's output does not behave as its weather forecast says that a plant's would.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from pvdaemon.hourly import Floats, Ints
from pvdaemon.known import Known
from pvdaemon.models.families.hourly_regression import gain_of, recency
from pvdaemon.models.families.method import StandAside
from pvdaemon.models.families.reach import reach_of
from pvdaemon.models.inputs.features import features, training_rows
from pvdaemon.models.inputs.scaling import Scaler
from pvdaemon.models.methods import boosted_trees, kernel_regression
from pvdaemon.models.networks import Examples
from pvdaemon.models.plant import fit_plant
from pvdaemon.trained import Fitted

SITE_ROWS, POOL_ROWS = 9000, 20_000
"""The most daylight hours taken from one site, about two years' worth, and from all together."""
TREES = 150
SHARED_COLUMNS = 0.6
"""The share of their weather columns that two sites must have in common to share a model."""

LEAST_CORRELATION = 0.3
"""Of measured with physical power, both with the sun's course taken out. Sound plants have 0.6."""
MOST_SHIFT_HOURS = 0.7
ENERGY_RATIOS = 0.55, 1.7
"""Of measured to physical energy, at the plant's effective size."""
MOST_OUTPUT = 1.5
"""As a share of the effective size."""
ODD_ERROR, ODD_SPREAD = 1.7, 5.0
"""A site's error, and the spread of one of its inputs, as multiples of the pool's median."""


@dataclass(frozen=True)
class Contribution:
    """One site's daylight hours, oldest first, or why there are none."""

    site: str
    weather: frozenset[str] = frozenset()
    """The names of its weather columns."""
    left_out: str | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """The inputs, as `features` names them."""
    shapes: Mapping[str, str] = field(default_factory=dict)
    """How they present weather columns outside the vocabulary."""
    target: Floats = field(default_factory=lambda: np.empty(0))
    """Power as a share of the plant's effective size."""
    gain: Floats = field(default_factory=lambda: np.empty(0))
    day: Ints = field(default_factory=lambda: np.empty(0, int))
    reach: float = 0
    """The highest clear-sky irradiance that the hours teach, in W/m²."""


@dataclass(frozen=True)
class TrainedPool:
    """The model that some sites share. It is None for a lone site, or with nothing to learn."""

    sites: tuple[str, ...]
    model: Fitted | None
    left_out: Mapping[str, str]
    """Why it did not learn from some of the sites."""

    @property
    def contributors(self) -> list[str]:
        """The sites that it learned from."""
        return [site for site in self.sites if self.model and site not in self.left_out]

    @property
    def provisional(self) -> bool:
        """Whether it lacks history that may arrive any day."""
        return self.model is None and len(self.sites) > 1


@threadpool_limits.wrap(limits=1)
def contribution_of(known: Known) -> Contribution:
    """What a site's history can teach others."""
    names = frozenset(name for feed in known.weather.values() for name in feed.names)
    if not len(known.measured):
        return Contribution(known.site.id, names, "it has no measurements")
    inputs = fit_plant(known)
    try:
        usable = training_rows(inputs)
    except StandAside as reason:
        return Contribution(known.site.id, names, str(reason))
    # An inverter's limit is the site's own, and is applied to each site's forecast.
    rows = np.flatnonzero(usable & (inputs.observed_kw < 0.98 * inputs.limit_kw))[-SITE_ROWS:]
    # The season is left out because a pool may span both hemispheres.
    columns = {n: v[rows].astype(np.float32) for n, v in features(inputs).items()}
    del columns["sun:season"]
    target, gain = np.maximum(inputs.power_kw[rows], 0) / inputs.capacity_kw, gain_of(inputs)[rows]
    if fault := _fault(target, columns["sky:physical"], gain, inputs.sky.solar_time[rows] % 24):
        return Contribution(known.site.id, names, fault)
    shapes, target = inputs.plant.facts["shapes"], np.minimum(target, MOST_OUTPUT)
    day, reach = inputs.day[rows], reach_of(inputs, rows)
    return Contribution(known.site.id, names, None, columns, shapes, target, gain, day, reach)


def _fault(measured: Floats, physical: Floats, gain: Floats, solar_time: Floats) -> str | None:
    """What is wrong with a plant's hours, if anything. Power is a share of its effective size."""
    if min(measured.sum(), physical.sum()) <= 0:
        return "it has no output below its inverter's limit"
    low, high = ENERGY_RATIOS
    if not low < measured.sum() / physical.sum() < high or (measured > MOST_OUTPUT).mean() > 0.02:
        return "its output fits no one size of plant"
    shift = np.average(solar_time, weights=measured) - np.average(solar_time, weights=physical)
    if abs(shift) > MOST_SHIFT_HOURS:
        return f"its output comes {abs(shift):.1f} hours {'late' if shift > 0 else 'early'}"
    made, expected = (v - gain * (v @ gain) / (gain @ gain) for v in (measured, physical))
    if made @ expected <= LEAST_CORRELATION * np.sqrt((made @ made) * (expected @ expected)):
        return "its output does not follow the weather forecast"
    return None


@threadpool_limits.wrap(limits=1)
def train_pools(contributions: Sequence[Contribution], seed: int = 0) -> list[TrainedPool]:
    """One pool for each set of sites with alike weather columns. Every site is in one."""
    groups: list[list[Contribution]] = []
    for one in sorted(contributions, key=lambda c: (not c.weather, -len(c.target), c.site)):
        alike = (group for group in groups if _alike(group[0].weather, one.weather))
        if group := next(alike, None):
            group.append(one)
        else:
            groups.append([one])
    return [_trained(group, seed) for group in groups]


def _alike(first: frozenset[str], other: frozenset[str]) -> bool:
    """Whether two sets of columns are of one kind. Weather that is yet to come may be of any."""
    return not other or len(first & other) >= SHARED_COLUMNS * len(first | other)


def _trained(group: Sequence[Contribution], seed: int) -> TrainedPool:
    sites = tuple(sorted(one.site for one in group))
    left_out = {one.site: one.left_out for one in group if one.left_out}
    sound = [one for one in group if not one.left_out]
    if len(sites) < 2 or not sound:
        return TrainedPool(sites, None, left_out)
    errors = [_physical_error(one) for one in sound]
    for one, error in zip(sound, errors, strict=True):
        if error > ODD_ERROR * np.median(errors):
            left_out[one.site] = "its output is far more erratic than the other sites'"
    sound = _sampled([one for one in sound if one.site not in left_out])

    shapes = _usual_shapes(sound)
    columns = _joined_columns(sound, shapes)
    target, gain, day = (
        np.concatenate([getattr(one, name) for one in sound]) for name in ("target", "gain", "day")
    )
    rows = np.arange(len(target))
    scaler = Scaler.fit(columns, rows)
    examples = Examples(scaler(columns, rows), target[:, None], day, gain[:, None], recency(day))
    arrays = kernel_regression.fit_arrays(examples, seed)
    arrays |= boosted_trees.fit_arrays(examples, seed, TREES)
    model = scaler.fitted(
        arrays,
        bags=boosted_trees.BAGS,
        shapes=shapes,
        reach=max(one.reach for one in sound),
        contributors=sorted(one.site for one in sound),
        left_out=left_out,
    )
    return TrainedPool(sites, model, left_out)


def _physical_error(one: Contribution) -> float:
    """The RMSE of physical power at its best scale, as a share of the plant's effective size."""
    physical = one.columns["sky:physical"]
    fitted = physical * (physical @ one.target) / (physical @ physical)
    return float(np.sqrt(np.mean((fitted - one.target) ** 2)))


def _sampled(sound: Sequence[Contribution]) -> list[Contribution]:
    """The contributions thinned to an even share of `POOL_ROWS`. Short ones leave theirs over."""
    rng, thinned, room = np.random.default_rng(0), [], POOL_ROWS
    for place, one in enumerate(sorted(sound, key=lambda c: (len(c.target), c.site))):
        count = min(len(one.target), room // (len(sound) - place))
        rows, room = np.sort(rng.permutation(len(one.target))[:count]), room - count
        columns = {name: values[rows] for name, values in one.columns.items()}
        thinned.append(
            replace(
                one,
                columns=columns,
                target=one.target[rows],
                gain=one.gain[rows],
                day=one.day[rows],
            )
        )
    return thinned


def _usual_shapes(sound: Sequence[Contribution]) -> dict[str, str]:
    votes = Counter(entry for one in sound for entry in one.shapes.items())
    return dict(entry for entry, _ in reversed(votes.most_common()))


def _joined_columns(sound: Sequence[Contribution], shapes: Mapping[str, str]) -> dict[str, Floats]:
    """The sites' inputs end to end. One in another shape or unit than usual counts as missing."""
    joined = {}
    for name in dict.fromkeys(name for one in sound for name in one.columns):
        what = name.partition(":")[2]
        parts = []
        for one in sound:
            odd = any(what.startswith(n) and shape != shapes[n] for n, shape in one.shapes.items())
            missing = odd or name not in one.columns
            parts.append(np.full(len(one.target), np.nan) if missing else one.columns[name])
        spreads = np.array([0 if np.isnan(part).all() else np.nanstd(part) for part in parts])
        if (spreads > 0).sum() > 2:
            too_wide = spreads > ODD_SPREAD * np.median(spreads[spreads > 0])
            parts = [p * np.nan if odd else p for p, odd in zip(parts, too_wide, strict=True)]
        joined[name] = np.concatenate(parts, dtype=float)
    return joined
