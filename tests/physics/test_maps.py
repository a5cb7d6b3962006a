import pandas as pd
import pvlib
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pvdaemon.physics.maps import mapped_altitude, monthly_turbidity

MONTHS = pd.date_range("2001-01-01", periods=12, freq="MS")


def degrees(limit):
    """Anywhere, or on the edge between two cells, where rounding decides."""
    edges = st.integers(-12 * limit, 12 * limit).map(lambda n: n / 12)
    return st.floats(-limit, limit) | edges


@settings(max_examples=120, derandomize=True, deadline=None)
@given(degrees(90), degrees(180))
@example(90, -180)
@example(-90, 180)
@example(45.5, 9.25)
def test_the_maps_give_what_pvlib_gives(latitude, longitude):
    theirs = pvlib.clearsky.lookup_linke_turbidity(
        MONTHS, latitude, longitude, interp_turbidity=False
    )
    assert monthly_turbidity(latitude, longitude).tolist() == theirs.tolist()
    altitude = pvlib.location.lookup_altitude(latitude, longitude)
    assert mapped_altitude(latitude, longitude) == altitude
