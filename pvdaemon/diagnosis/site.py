"""What looks wrong in a site's settings, before any of its data is seen."""

from __future__ import annotations

from datetime import datetime

from pvdaemon.config import Site
from pvdaemon.diagnosis.finding import Finding, Status


def facing_the_pole(site: Site) -> list[Finding]:
    """A note for each tilted array that faces away from the equator. Near it, any way will do."""
    pole, pole_name, equator = (
        (0, "north", "South is 180") if site.latitude > 0 else (180, "south", "North is 0")
    )
    return [
        Finding(
            "azimuth",
            f"An azimuth of {array.azimuth:g} faces {pole_name}, towards the pole.",
            f"{equator}: it is a compass bearing. If the roof does face that way, all is well.",
            Status.note,
        )
        for array in site.arrays
        if array.azimuth is not None
        and abs((array.azimuth - pole + 180) % 360 - 180) <= 45
        and abs(site.latitude) > 10
        and (array.tilt is None or array.tilt > 2)
    ]


def doubts_about(site: Site) -> list[Finding]:
    """Notes on a time zone that is far from the longitude, and on the arrays."""
    offset = datetime(2024, 1, 15, tzinfo=site.zone).utcoffset()
    hours = (offset.total_seconds() if offset else 0) / 3600 - site.longitude / 15
    if (apart := abs((hours + 12) % 24 - 12)) <= 3.2:
        return facing_the_pole(site)
    message = (
        f"Clocks in {site.timezone} are {apart:.0f} hours from the sun at longitude "
        f"{site.longitude:g}."
    )
    far = Finding("coordinates", message, "Check both; west is negative.", Status.note)
    return [far, *facing_the_pole(site)]
