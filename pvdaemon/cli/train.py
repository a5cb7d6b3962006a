"""`pvdaemon train`."""

from __future__ import annotations

from functools import partial

from pvdaemon.cli.options import DEFAULT_CONFIG, At, Config, Models, SiteId, State, parse_models


def train(
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    at: At = None,
    models: Models = None,
) -> None:
    """Ingest and train now. With --models, the other members stay as they are."""
    from pvdaemon.cli.display import console
    from pvdaemon.cli.models import print_members
    from pvdaemon.cli.sites import instants_at, over_sites, raise_failures
    from pvdaemon.config import load_settings
    from pvdaemon.config.methods import BLEND, POOLED
    from pvdaemon.cycle.fleet import train_now
    from pvdaemon.cycle.pool_training import refresh_pools
    from pvdaemon.cycle.rehearsal import state_for
    from pvdaemon.store import Store
    from pvdaemon.store.versions import Status

    only = parse_models(models)
    settings = load_settings(config, state)
    chosen = settings.select(site)
    # A fleet may hold sites with no meter. Asking for those alone is still an error.
    sites = tuple(one for one in chosen if one.measurements) or chosen
    members = None if only is None else [name for name in only if name != BLEND]
    instants = instants_at(at, chosen)
    job = partial(train_now, instants, members)
    with (
        state_for(settings, chosen, instants, lock=False) as settings,
        Store(settings.state_dir) as store,
    ):
        refresh_pools(settings, chosen, instants, force=only is None or POOLED in only)
        results, failures = over_sites("Training", settings, sites, job)
        for one, version in results:
            console().print(f"{one.id}: version {version.id} {version.status}: {version.reason}")
            trained = store.models.serving(one, version.trained_at)
            if trained and version.status is Status.ACCEPTED:
                print_members(one, trained)
    raise_failures(failures, len(sites))
