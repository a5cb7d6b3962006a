"""`pvdaemon models`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pvdaemon.cli.options import DEFAULT_CONFIG, Config, SiteId, State

if TYPE_CHECKING:
    from pvdaemon.config import Site
    from pvdaemon.trained import Fitted, Trained


def models(config: Config = DEFAULT_CONFIG, state: State = None, site: SiteId = None) -> None:
    """Show the trained versions, what the serving one has fitted, and the blend's weights."""
    from pvdaemon.cli.display import console, table
    from pvdaemon.config import load_settings
    from pvdaemon.store import Store
    from pvdaemon.timeline import now

    settings = load_settings(config, state)
    with Store(settings.state_dir) as store:
        for one in settings.select(site):
            versions, usable = store.models.history(one.id, limit=6), store.models.usable(one)[:1]
            if pool := store.pools.serving(one, now()):
                _print_pool(one, pool)
            if not versions:
                console().print(f"{one.id}: not trained yet. Run `pvdaemon train`.")
                continue
            rows = [
                [
                    str(version.id),
                    f"{version.trained_at.astimezone(one.zone):%Y-%m-%d %H:%M}",
                    "serving"
                    if version in usable
                    else version.status
                    if version.fingerprint == one.fingerprint
                    else "other settings",
                    version.reason,
                ]
                for version in versions
            ]
            console().print(
                table(one.id, ["Version", "Trained", "Status", "Trial"], rows, (1, 2, 3))
            )
            if trained := store.models.serving(one, versions[0].trained_at):
                latest = store.forecasts.latest(one.id)
                print_members(one, trained, latest.weights if latest else None)


def _print_pool(site: Site, pool: Fitted) -> None:
    from pvdaemon.cli.display import console

    contributors = ", ".join(pool.facts["contributors"])
    console().print(f"{site.id}: its `pooled` member learned from {contributors}.", markup=False)
    if reason := pool.facts["left_out"].get(site.id):
        console().print(f"The pool did not learn from {site.id}: {reason}.", markup=False)


def print_members(
    site: Site, trained: Trained, weights: Mapping[int, Mapping[str, float]] | None = None
) -> None:
    """Print each member's error and weights, and what was fitted of the plant and its feeds."""
    from pvdaemon.cli.display import console, percent, table

    out, plant = console(), trained.plant.facts
    errors = trained.blend.facts.get("held_out_nrmse", {})
    leads = dict(zip(("Weight today", "Weight tomorrow"), (weights or {}).values(), strict=False))
    rows = [
        [
            name,
            percent(errors.get(name)),
            *(percent(shares.get(name), 0) for shares in leads.values()),
            trained.stood_aside.get(name)
            or (trained.members[name].facts.get("summary", "") if name in trained.members else ""),
        ]
        for name in dict.fromkeys([*site.models.in_use(trained.members), *trained.members, *errors])
    ]
    columns = ["Member", "RMSE", *leads, "Note"]
    title = "RMSE in daylight on held-out days, in % of effective size"
    out.print(table(title, columns, rows, (0, len(columns) - 1)))
    if "scale" in plant:
        size = plant["scale"] * site.nominal_kw
        out.print(f"Effective size: {size:,.2f} kW, {plant['scale']:.0%} of the nameplate")
    if feeds := plant.get("feed_weights"):
        shares = ", ".join(f"{name} {share:.0%}" for name, share in feeds.items())
        out.print(f"Weights of the weather feeds: {shares}")
    for number, angles in enumerate(plant.get("angles", ()), 1):
        if angles:
            fitted = ", ".join(f"{name} {value:.0f}°" for name, value in angles.items())
            out.print(f"Fitted for array {number}: {fitted}")
    out.print()
