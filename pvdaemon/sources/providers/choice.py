"""Which of Open-Meteo's models a new site starts with."""

from __future__ import annotations

INDEPENDENT = ("ecmwf_ifs025", "icon_seamless", "gfs_seamless")
"""From ECMWF, DWD and NOAA, each with its own analysis. All three cover the world, reach a week
ahead, and keep radiation in the archive of previous runs."""

REFINED = {
    "icon_seamless": (29.5, 70.5, -23.5, 62.5),  # ICON-EU, and ICON-D2 within it
    "gfs_seamless": (24, 50, -125, -66),  # HRRR
}
"""Where a model includes a finer regional one: south, north, west and east edge in degrees."""


def models_for(latitude: float, longitude: float) -> tuple[str, ...]:
    """Independent models for a place, the one with the finest grid there first.

    A run costs one call a model, out of the free 10,000 a day.

    >>> models_for(48.1, 11.6)
    ('icon_seamless', 'ecmwf_ifs025', 'gfs_seamless')
    """
    regional = [
        model
        for model, (south, north, west, east) in REFINED.items()
        if south <= latitude <= north and west <= longitude <= east
    ]
    return tuple(dict.fromkeys([*regional, *INDEPENDENT]))
