import pandas as pd
import pvlib
from hypothesis import given
from hypothesis import strategies as st

from pvdaemon.config import Site
from pvdaemon.update import sun_is_up
from tests.support.plants import ROOF


@given(st.floats(-89, 89), st.floats(-180, 180), st.integers(1_000_000, 2_400_000))
def test_a_step_is_sunlit_when_pvlib_has_the_sun_up_at_either_end(latitude, longitude, quarter):
    site = Site.model_validate({**ROOF, "latitude": latitude, "longitude": longitude})
    ends = pd.to_datetime([900 * quarter, 900 * quarter + 900], unit="s", utc=True)
    highest = pvlib.solarposition.spa_python(ends, latitude, longitude)["elevation"].max()
    assert abs(highest) < 0.1 or sun_is_up(site, 900 * quarter, 15) == (highest > 0)
