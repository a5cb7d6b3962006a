"""pvlib's maps of turbidity and altitude, read a tile at a time.

pvlib's own lookups open the file and unpack a tile for each place, which would be a twentieth of
a site's morning. The sites of a fleet share a few tiles.
"""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import h5py
import pvlib

from pvdaemon.hourly import Floats, Ints

CELLS_A_DEGREE = 12
TILE_ROWS, TILE_COLUMNS = 135, 270
"""Those of a compressed chunk of the turbidity map: about 11° by 22°."""
NO_ALTITUDE = 255


def monthly_turbidity(latitude: float, longitude: float) -> Floats:
    """The Linke turbidity of each month, as `pvlib.clearsky.lookup_linke_turbidity` gives it."""
    return _cell("LinkeTurbidities.h5", "LinkeTurbidity", latitude, longitude) / 20.0


def mapped_altitude(latitude: float, longitude: float) -> float:
    """Metres above the sea, as `pvlib.location.lookup_altitude` gives them."""
    code = int(_cell("Altitude.h5", "Altitude", latitude, longitude))
    return 0.0 if code == NO_ALTITUDE else 28.0 * code - 450


def _cell(file: str, name: str, latitude: float, longitude: float) -> Ints:
    half = 1 / CELLS_A_DEGREE / 2
    row = _index((90 - half - latitude) * CELLS_A_DEGREE, 180)
    column = _index((longitude - (half - 180)) * CELLS_A_DEGREE, 360)
    tile = _tile(file, name, row // TILE_ROWS, column // TILE_COLUMNS)
    return tile[row % TILE_ROWS, column % TILE_COLUMNS]


def _index(cells: float, degrees: int) -> int:
    return min(max(round(cells), 0), degrees * CELLS_A_DEGREE - 1)


@lru_cache(maxsize=32)
def _tile(file: str, name: str, down: int, across: int) -> Ints:
    top, left = down * TILE_ROWS, across * TILE_COLUMNS
    with h5py.File(Path(pvlib.__file__).parent / "data" / file, "r") as opened:
        return opened[name][top : top + TILE_ROWS, left : left + TILE_COLUMNS]
