"""Reading a database of measurements, as tests of sources do."""

import json
from datetime import UTC, datetime, timedelta

from pvdaemon.sources.contract import Request
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.vocabulary import QUARTERS
from tests.support.exports import by_hour
from tests.support.plants import make_site

NOON = datetime(2024, 6, 21, 10, tzinfo=UTC)
T0 = int(NOON.timestamp())


def read(settings, now=NOON + timedelta(days=1), cursor=None, **request):
    site = make_site(measurements={"since": "2024-06-20", **settings})
    cursor = json.loads(json.dumps(cursor or {}))
    return list(read_measurements(Request(site, now, cursor=cursor, **request)))


def hours(batches, column="power_kw"):
    return {hour: v for batch in batches for hour, v in by_hour(batch.values, column).items()}


def quarters(batches):
    """Such as {"2024-06-21T10:15": 1.5}, in order."""
    found = {f"{h}:{name[-2:]}": v for name in QUARTERS for h, v in hours(batches, name).items()}
    return dict(sorted(found.items()))


def steady(start, watts, series="modbus,host=a", minutes=60, field="P"):
    """Line protocol, a point a minute."""
    return [f"{series} {field}={watts}i {start + 60 * m}" for m in range(minutes + 1)]
