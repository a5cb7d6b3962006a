"""Real servers from Debian's packages, on loopback. `make servers` unpacks them into .servers/."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

UNPACKED = Path(__file__).parents[2] / ".servers" / "root"
SYSTEM_PACKAGES = {
    "chromium": "chromium chromium-driver",
    "chromedriver": "chromium chromium-driver",
    "node": "nodejs npm",
    "systemd-analyze": "systemd",
}
"""Debian's packages for the programs that need installing, and so are not unpacked."""


def program(name):
    """The path of a server or checker. The test is skipped without it, which fails under CI."""
    found = shutil.which(name, path=f"{UNPACKED / 'usr/bin'}{os.pathsep}{os.environ['PATH']}")
    if found is None and name in SYSTEM_PACKAGES:
        pytest.skip(f"{name} is not installed; on Debian: apt-get install {SYSTEM_PACKAGES[name]}")
    if found is None:
        pytest.skip(f"{name} is not installed; `make servers` unpacks it where apt-get is at hand")
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=90, what="the condition"):
    """The first true value of `condition()`. A refused connection counts as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except requests.ConnectionError:
            pass
        time.sleep(0.1)
    raise AssertionError(f"timed out waiting for {what}")


@contextmanager
def running(command, log, ready_url):
    with Path(log).open("ab") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)
    try:
        wait_for(lambda: requests.get(ready_url, timeout=10).ok, what=ready_url)
        yield process
    finally:
        process.kill()
        process.wait()


class Influx:
    """A running influxd with authentication on."""

    username, password = "pv", "influx-secret"

    def __init__(self, url):
        self.url = url

    def series(self, text, database=None, **params):
        """The series of the first statement, as InfluxDB sends them. Times are seconds."""
        answer = requests.post(
            f"{self.url}/query",
            data={"q": text, "db": database, "epoch": "s", **params},
            auth=(self.username, self.password),
            timeout=60,
        )
        answer.raise_for_status()
        result = answer.json()["results"][0]
        assert "error" not in result, result["error"]
        return result.get("series", [])

    def query(self, text, database=None, **params):
        """All rows of the first statement, as dicts that include the tags. Times are seconds."""
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], row, strict=True))}
            for series in self.series(text, database, **params)
            for row in series.get("values", [])
        ]

    def write(self, database, lines):
        requests.post(
            f"{self.url}/write",
            params={"db": database, "precision": "s"},
            data="\n".join(lines).encode(),
            auth=(self.username, self.password),
            timeout=60,
        ).raise_for_status()

    def new_database(self):
        name = f"pv_{os.urandom(4).hex()}"
        self.query(f"CREATE DATABASE {name}")
        return name


@contextmanager
def influxd(folder):
    port = free_port()
    config = folder / "influxdb.conf"
    config.write_text(f"""
reporting-disabled = true
reporting-enabled = false
bind-address = "127.0.0.1:{free_port()}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[subscriber]
enabled = false
[http]
bind-address = "127.0.0.1:{port}"
auth-enabled = true
log-enabled = false
""")
    server = Influx(f"http://127.0.0.1:{port}")
    command = [program("influxd"), "run", "-config", config]
    with running(command, folder / "influxd.log", f"{server.url}/ping"):
        create = f"CREATE USER {server.username} WITH PASSWORD '{server.password}'"
        requests.post(
            f"{server.url}/query", data={"q": f"{create} WITH ALL PRIVILEGES"}, timeout=30
        ).raise_for_status()
        yield server


class Victoria:
    """A running single-node VictoriaMetrics, without authentication."""

    def __init__(self, url):
        self.url = url

    def flush(self):
        """Make what was written so far searchable, which otherwise takes a few seconds."""
        requests.get(f"{self.url}/internal/force_flush", timeout=60).raise_for_status()

    def write(self, lines):
        """Import samples in Prometheus' text format: `name{label="a"} value milliseconds`."""
        requests.post(
            f"{self.url}/api/v1/import/prometheus", data="\n".join(lines).encode(), timeout=60
        ).raise_for_status()
        self.flush()

    def export(self, selector):
        """The stored series that match, as dicts of `metric`, `values` and `timestamps` in ms."""
        self.flush()
        # Without an end it leaves out the future, and so every forecast.
        asked = {"match[]": selector, "end": int(time.time()) + 365 * 86400}
        answer = requests.get(f"{self.url}/api/v1/export", asked, timeout=60)
        answer.raise_for_status()
        return [json.loads(line) for line in answer.text.splitlines()]


@contextmanager
def victoria_metrics(folder, retention="100y"):
    """A `Victoria`. It drops points older than `retention` without an error."""
    address = f"127.0.0.1:{free_port()}"
    command = [
        program("victoria-metrics"),
        f"-httpListenAddr={address}",
        f"-storageDataPath={folder / 'victoria-metrics'}",
        f"-retentionPeriod={retention}",
        "-memory.allowedBytes=128MB",
        "-search.disableCache",
    ]
    with running(command, folder / "victoria-metrics.log", f"http://{address}/health"):
        yield Victoria(f"http://{address}")
