"""`pvdaemon forget`."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from pvdaemon.cli.options import DEFAULT_CONFIG, Config, SiteId, State, parse_day
from pvdaemon.errors import InputError

if TYPE_CHECKING:
    from pvdaemon.config import Site
    from pvdaemon.store import Store

FOLLOWS = "The daemon, or the next `pvdaemon forecast`, retrains and issues a new forecast."


def forget(
    config: Config = DEFAULT_CONFIG,
    state: State = None,
    site: SiteId = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="The first site-local day.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="The last, which is included.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Use those days again.")] = False,
    edition: Annotated[
        str | None,
        typer.Option(
            "--reinstate",
            metavar="[SOURCE:]N",
            help="Use an edition again that was set aside. The source defaults to measurements.",
        ),
    ] = None,
) -> None:
    """Take days of measurements out of training and scoring. Without days, list what is out.

    Nothing is deleted, and the daemon can keep running.
    """
    from pvdaemon.config import load_settings
    from pvdaemon.cycle.forget import score_again
    from pvdaemon.store import Store
    from pvdaemon.store.database import FILE_NAME

    days = _days(first, last, undo, edition)
    settings = load_settings(config, state)
    sites = settings.select(site)
    if not (days or edition):
        if not (settings.state_dir / FILE_NAME).exists():
            raise InputError(f"{settings.state_dir} holds no record. Check state_dir or --state.")
        with Store(settings.state_dir) as store:
            lines = [line for one in sites for line in _listed(one, store)]
        print("\n".join(lines) or "Nothing is forgotten or set aside.")
        return
    if len(sites) > 1:
        raise InputError("The settings have several sites. Name one with --site.")
    with Store(settings.state_dir) as store:
        if days:
            outcome = _forget(sites[0], store, *days, undo)
        else:
            outcome = _reinstate(sites[0], store, edition or "")
        score_again(settings, store, sites[0])
    print(f"{sites[0].id}: {outcome}")


def _days(
    first: str | None, last: str | None, undo: bool, edition: str | None
) -> tuple[date, date] | None:
    if first is None and last is None and not undo:
        return None
    if edition is not None:
        raise InputError("--reinstate takes a whole edition. Leave out --from, --to and --undo.")
    if first is None or last is None:
        raise InputError("Name the days with both --from and --to, as in --from 2024-06-01.")
    start, end = parse_day(first, "--from"), parse_day(last, "--to")
    if end < start:
        raise InputError(f"--to {end} is before --from {start}. Swap them.")
    return start, end


def _forget(site: Site, store: Store, first: date, last: date, undo: bool) -> str:
    from pvdaemon.cycle.forget import forget_days
    from pvdaemon.timeline import now

    if site.measurements is None:
        raise InputError(f"{site.id} has no [sites.measurements], so there is nothing to forget.")
    hours, days = forget_days(site, store, first, last, now(), undo=undo), f"{first} to {last}"
    if hours is None:
        return f"nothing changed, since {days} was {'not' if undo else 'already'} forgotten."
    if undo:
        return f"{hours:,} stored hours from {days} are in use again. {FOLLOWS}"
    if not hours:
        return f"no hours from {days} are stored. Any that arrive stay out of use until --undo."
    return (
        f"{hours:,} stored hours from {days} are out of training and scoring. {FOLLOWS} "
        "The same command with --undo takes them back."
    )


def _reinstate(site: Site, store: Store, edition: str) -> str:
    from pvdaemon.cycle.forget import reinstate
    from pvdaemon.cycle.supply import supplies_of
    from pvdaemon.timeline import now

    name, _, number = edition.rpartition(":")
    supply = next((s for s in supplies_of(site) if s.name == (name or "measurements")), None)
    if supply is None or not (number.isascii() and number.isdecimal()):
        raise InputError(
            f'--reinstate: "{edition}" names no edition of {site.id}. '
            f"`pvdaemon forget --site {site.id}` lists them."
        )
    reinstate(supply, store, int(number), now())
    return f"edition {number} of {supply.name} serves the hours that later ones lack. {FOLLOWS}"


def _listed(site: Site, store: Store) -> list[str]:
    from pvdaemon.cycle.supply import supplies_of
    from pvdaemon.timeline import day_of

    lines = []
    for span in store.changes.forgotten(site.id):
        first, last = day_of(span.first_hour, site.zone), day_of(span.end_hour - 1, site.zone)
        lines.append(
            f"{site.id}: {first} to {last} is forgotten. To use it again: "
            f"pvdaemon forget --site {site.id} --from {first} --to {last} --undo"
        )
    for supply in supplies_of(site):
        for edition in store.editions.of(supply.key):
            if edition.aside and (days := store.editions.days(edition)):
                first, last = (day_of(day * 24 + 12, site.zone) for day in (min(days), max(days)))
                name = f"{supply.name}:{edition.number}"
                lines.append(
                    f"{site.id}: {name}, from about {first} to {last}, is set aside, since "
                    f"{edition.reason}. To use it again: "
                    f"pvdaemon forget --site {site.id} --reinstate {name}"
                )
    return lines
