"""Our answers through the parsers of real programs. It is not collected unless it is named.

python3.12 -m venv consumers && consumers/bin/pip install emhass==0.18.7 solcast-pv==1.0.0
CONSUMERS_PYTHON=consumers/bin/python pytest tests/service/web/real_consumers.py
"""

import json
import os
import subprocess

import pytest

from tests.support.consumers import TOKEN, over_http, pushed_to_emhass
from tests.support.outputs import long_forecast

EMHASS = """
import asyncio, datetime, json, logging, pathlib, sys
from emhass import utils

async def parsed(text, zone):
    root, log = pathlib.Path(utils.__file__).parent, logging.getLogger()
    paths = {"root_path": root, "data_path": root / "data"}
    paths["associations_path"] = root / "data/associations.csv"
    config = await utils.build_config(paths, log, root / "data/config_defaults.json")
    params = await utils.build_params(paths, {"time_zone": zone}, config, log)
    parts = utils.get_yaml_parse(params, log)
    params, *_ = await utils.treat_runtimeparams(text, params, *parts, "dayahead-optim", log, paths)
    return json.loads(params)["passed_data"]["pv_power_forecast"]

utils._get_now = lambda: datetime.datetime.fromisoformat(sys.argv[1]).astimezone(datetime.UTC)
print(json.dumps(asyncio.run(parsed(sys.stdin.read(), sys.argv[2]))))
"""
SOLCAST = """
import datetime, json, sys
from solcast_pv.models import RooftopForecast, RooftopSite

answers = json.load(sys.stdin)
forecast = RooftopForecast.from_dict(answers["forecasts"], sys.argv[1])
site = RooftopSite.from_dict(answers["sites"]["sites"][0])
print(json.dumps([site.resource_id, forecast.day_energy_forecast(datetime.date(2024, 6, 13))]))
"""


def run(script, given, *arguments):
    command = [os.environ["CONSUMERS_PYTHON"], "-I", "-c", script, *arguments]
    return json.loads(subprocess.check_output(command, input=json.dumps(given), text=True))


@pytest.fixture(params=["Europe/Rome", "Asia/Kathmandu"])
def home(request, serve):
    web = serve(sources={"timezone": request.param}, http={"token": TOKEN})
    web.store.forecasts.add(long_forecast(web.site))
    return web


def test_emhass_takes_the_documented_push(home):
    with over_http(home) as url:
        _, body = pushed_to_emhass(url)
    zone = home.site.zone
    midnight = home.now.astimezone(zone).replace(day=13, hour=0, minute=0)
    watts = run(EMHASS, body, midnight.isoformat(), zone.key)
    assert (len(watts), sum(watts) / 2000) == pytest.approx((48, 28.5))
    assert watts.index(max(watts)) in (24, 25, 26)


def test_a_solcast_client_reads_the_site_and_tomorrows_energy(home):
    answers = {
        "sites": home.get("/solcast/rooftop_sites").json,
        "forecasts": home.get("/solcast/rooftop_sites/roof/forecasts?hours=48").json,
    }
    assert run(SOLCAST, answers, home.site.timezone) == ["roof", pytest.approx(28.5)]
