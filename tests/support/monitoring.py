"""Prometheus and Alertmanager on the shipped settings, sped up and pointed at loopback."""

import json
import shutil
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import requests
import yaml

from pvdaemon.timeline import now
from tests.support.servers import UNPACKED, Influx, free_port, program, running, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
SHIPPED = DEPLOY / "prometheus"


def at_midday():
    """A place where it is midday now, so that today's runs are due and no midnight intervenes."""
    east = 12 - now().hour
    return {"latitude": 5, "longitude": 15 * east, "timezone": f"Etc/GMT{-east:+d}"}


def influx_settings(influx, database):
    return (
        f'[influxdb]\nurl = "{influx.url}"\ndatabase = "{database}"\n'
        f'username = "{influx.username}"\npassword = "{influx.password}"\n'
    )


def dashboards():
    return {path.stem: json.loads(path.read_text()) for path in (DEPLOY / "grafana").glob("*.json")}


@contextmanager
def webhook():
    """Its address, and the alerts that it has been sent."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.extend(
                json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
            )
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", received
        finally:
            server.shutdown()


@contextmanager
def alertmanager(folder, pager):
    settings = yaml.safe_load((SHIPPED / "alertmanager.yml").read_text())
    settings["route"]["routes"][0] |= {"group_wait": "0s", "group_interval": "1s"}
    (page,) = (receiver for receiver in settings["receivers"] if receiver["name"] == "page")
    page["webhook_configs"] = [{"url": pager}]
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))
    address, binary = f"127.0.0.1:{free_port()}", program("prometheus-alertmanager")
    # The unpacked one finds its templates from its working folder.
    within = ["env", "-C", UNPACKED] if Path(binary).is_relative_to(UNPACKED) else []
    command = [
        *within,
        binary,
        f"--config.file={folder / 'alertmanager.yml'}",
        f"--storage.path={folder / 'alertmanager'}",
        f"--web.listen-address={address}",
        "--cluster.listen-address=",
    ]
    with running(command, folder / "alertmanager.log", f"http://{address}/-/ready"):
        yield address


@dataclass(frozen=True)
class DataSources:
    """The two servers that the dashboards ask."""

    prometheus_url: str
    influx: Influx
    database: str

    def prometheus(self, path, **parameters):
        answer = requests.get(f"{self.prometheus_url}/api/v1/{path}", parameters, timeout=60)
        assert answer.ok, f"{parameters}: {answer.text}"
        return answer.json()["data"]

    def influxql(self, text):
        return self.influx.series(text, self.database)


@contextmanager
def scraped(daemon_url, influx, database, folder, alerts_to=None):
    """`DataSources`, once Prometheus has scraped the daemon."""
    settings = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    settings["global"] = dict.fromkeys(settings["global"], "2s")
    (job,) = settings["scrape_configs"]
    targets = [{"targets": [daemon_url.removeprefix("http://")]}]
    settings["scrape_configs"] = [{"job_name": job["job_name"], "static_configs": targets}]
    receivers = [{"static_configs": [{"targets": [alerts_to]}]}] if alerts_to else []
    settings["alerting"] = {"alertmanagers": receivers}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    shutil.copy(SHIPPED / "alerts.yml", folder)
    address = f"127.0.0.1:{free_port()}"
    command = [
        program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'prometheus'}",
        f"--web.listen-address={address}",
        "--rules.alert.resend-delay=1s",
    ]
    with running(command, folder / "prometheus.log", f"http://{address}/-/ready"):
        sources = DataSources(f"http://{address}", influx, database)
        # A dashboard's range ends on a whole second, which must not precede the first scrape.
        scrapes = "count_over_time(pvdaemon_build_info[1h]) > 1"
        wait_for(lambda: sources.prometheus("query", query=scrapes)["result"], 240, "two scrapes")
        yield sources
