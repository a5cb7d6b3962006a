"""A real Home Assistant on loopback, for `make test-home-assistant`. All readings are made up."""

import json
import math
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
import requests
from websockets.sync.client import connect

from tests.support.servers import free_port, wait_for

HERE = Path(__file__).parent
PLACE = {"latitude": 5.0, "longitude": 15.0, "elevation": 400, "time_zone": "Africa/Lagos"}
COUNTER = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "Wh"}
GAUGE = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}


class HomeAssistant:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.yesterday = (int(time.time()) // 86400 - 1) * 24
        """Its first UTC hour."""

    @staticmethod
    def kw(hour):
        """The plant's power at a fractional UTC hour: steady through each quarter of an hour."""
        return round(max(0, 6 - abs(math.floor(hour * 4) / 4 + 0.125 - 11)), 3)

    def plan(self):
        """Yesterday's states. Home Assistant compiles their statistics itself."""
        states, wh, start = [], 1e6, self.yesterday * 3600
        for step in range(3 * 12, 19 * 12):
            hour, at = step / 12, start + step * 300
            wh += 1000 * self.kw(hour) / 12
            asleep, away = not 4.5 <= hour < 17.5, 10.4 <= hour < 12.6
            states += [
                (at + 0.001, "sensor.pv_power", str(1000 * self.kw(hour)), GAUGE),
                (at + 290, "sensor.pv_energy", "unavailable" if asleep else str(wh), COUNTER),
                (at + 290, "sensor.flaky_energy", "unavailable" if away else str(wh), COUNTER),
            ]
        states.append((at + 299, "sensor.pv_energy", str(wh), COUNTER))
        return {"place": PLACE, "states": states, "compile": [start + 3 * 3600, start + 19 * 3600]}

    def start(self):
        (self.folder / "ready").unlink(missing_ok=True)
        command = [os.environ["HOME_ASSISTANT_PYTHON"], HERE / "launch.py", self.folder, self.port]
        with (self.folder / "output").open("ab") as output:
            self.process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)

        def ready():
            assert self.process.poll() is None, self.log()
            return (self.folder / "ready").exists()

        wait_for(ready, 300, "Home Assistant to start")
        self.token = (self.folder / "token").read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def log(self):
        return (self.folder / "output").read_text()

    def rest(self, path, body=None, method=None):
        answer = requests.request(
            method or ("GET" if body is None else "POST"),
            f"{self.url}/api/{path}",
            json=body,
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=120,
        )
        assert answer.ok, answer.text
        return answer.json()

    def ask(self, command, **fields):
        with connect(f"ws://127.0.0.1:{self.port}/api/websocket", proxy=None) as line:
            line.recv(60)
            line.send(json.dumps({"type": "auth", "access_token": self.token}))
            line.recv(60)
            line.send(json.dumps({"id": 1, "type": command, **fields}))
            answer = json.loads(line.recv(60))
        assert answer["success"], answer
        return answer["result"]

    def show_in_dashboard(self, sensor, forecasts=None):
        solar = {"type": "solar", "stat_energy_from": sensor}
        self.ask(
            "energy/save_prefs", energy_sources=[solar | {"config_entry_solar_forecast": forecasts}]
        )


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    home = HomeAssistant(tmp_path_factory.mktemp("home-assistant"))
    shutil.copytree(HERE.parent / "custom_components", home.folder / "custom_components")
    (home.folder / "plan.json").write_text(json.dumps(home.plan()))
    try:
        home.start()
        print(f"\nHome Assistant {home.rest('config')['version']}")
        yield home
    finally:
        home.process.kill()
        home.process.wait()
    assert not (home.folder / "refused").exists(), (home.folder / "refused").read_text()
