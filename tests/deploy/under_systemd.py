"""The shipped unit under a real systemd: `make check-systemd`. Not part of `make test`.

The checks share one container and run in order. It is installed as docs/deployment.md says, but
borrows the libraries of this environment, as it has no network.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from urllib.parse import urlencode

import pytest

from pvdaemon.timeline import DAY, now
from tests.support.container import booted
from tests.support.monitoring import at_midday
from tests.support.plants import write_plant
from tests.support.servers import program, wait_for

TOKEN, PASSWORD = "http-secret-5f2c", "influx-secret-9a1e"
SETTINGS = "/etc/pvdaemon/pvdaemon.toml"
TOP = """
[schedule]
days_ahead = 3
intraday_minutes = 15
[influxdb]
url = "http://127.0.0.1:8086"
database = "pv"
username = "pv"
"""
INSTALL = f"""
cd /mnt/given
python3 -m venv /opt/pvdaemon
/opt/pvdaemon/bin/pip install --quiet --no-index --no-deps dist/*.whl
echo /mnt/libraries >"$(echo /opt/pvdaemon/lib/python3*/site-packages)/borrowed.pth"
useradd --system --home-dir /var/lib/pvdaemon --shell /usr/sbin/nologin pvdaemon
install -D -m 644 -t /etc/pvdaemon plant/*
install -m 644 systemd/pvdaemon.service /etc/systemd/system/
install -D -m 644 -t /etc/systemd/system/pvdaemon.service.d systemd/pvdaemon.service.d/*
sed -i s/INFLUXDB__TOKEN_FILE=/INFLUXDB__PASSWORD_FILE=/ /etc/systemd/system/pvdaemon.service.d/*
echo {TOKEN} | install -D -m 600 /dev/stdin /etc/pvdaemon/secrets/http-token
echo {PASSWORD} | install -D -m 600 /dev/stdin /etc/pvdaemon/secrets/influxdb-token
systemd-run --unit influxd -E INFLUXDB_HTTP_AUTH_ENABLED=true -E HOME=/root \
  -E INFLUXDB_REPORTING_DISABLED=true -E INFLUXDB_MONITOR_STORE_ENABLED=false /mnt/given/influxd
"""
ASK = """
import http.client, json, sys
port, method, path, token = sys.argv[1:]
server = http.client.HTTPConnection("127.0.0.1", int(port), timeout=120)
try:
    server.request(method, path, headers={"Authorization": "Bearer " + token} if token else {})
except ConnectionError:
    sys.exit(print("[0, null]"))
answer = server.getresponse()
print(json.dumps([answer.status, answer.read().decode()]))
"""
PATIENCE_SECONDS = 900


def ask(box, path, token=TOKEN, port=9750, method="GET"):
    """The status and text of an answer on the container's loopback; status 0 if none listens."""
    return json.loads(box.run(shlex.join(["python3", "-c", ASK, str(port), method, path, token])))


def influxql(box, text):
    path = "/query?" + urlencode({"q": text, "db": "pv", "u": "pv", "p": PASSWORD})
    status, answer = ask(box, path, "", 8086, "POST")
    assert status == 200, answer
    return json.loads(answer)["results"][0].get("series", [])


def unit(box, key):
    return box.run(f"systemctl show --value --property={key} pvdaemon")


def journal(box):
    return box.run("journalctl --unit=pvdaemon --output=cat --no-pager")


def eventually(box, condition, what):
    try:
        return wait_for(lambda: condition() or time.sleep(3), PATIENCE_SECONDS, what)
    except AssertionError as error:
        raise AssertionError(f"{error}\n{journal(box)}") from None


@pytest.fixture(scope="module")
def box(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("container")
    given, debian = folder / "given", folder / "debian"
    write_plant(given / "plant", now().date() - 120 * DAY, 126, top=TOP, **at_midday())
    shutil.copytree(root / "deploy/systemd", given / "systemd")
    shutil.copy(program("influxd"), given)
    build = [sys.executable, "-m", "build", "--wheel", "--outdir", given / "dist", root]
    subprocess.run(build, check=True)
    subprocess.run(["cp", "-a", os.environ["DEBIAN_ROOT"], debian], check=True)
    mounts = {given: "/mnt/given", Path(sysconfig.get_path("purelib")).resolve(): "/mnt/libraries"}
    with booted(debian, mounts, folder / "console.log") as container:
        container.run(INSTALL)
        wait_for(lambda: ask(container, "/ping", "", 8086)[0] == 204, what="InfluxDB")
        influxql(container, f"CREATE USER pv WITH PASSWORD '{PASSWORD}' WITH ALL PRIVILEGES")
        influxql(container, "CREATE DATABASE pv")
        container.run("systemctl enable --now pvdaemon")
        yield container
        print(journal(container))
    shutil.rmtree(debian)


def test_the_start_returns_once_the_daemon_listens(box):
    assert unit(box, "ActiveState") == "active"
    assert unit(box, "StatusText") == "Serving on http://127.0.0.1:9750"
    assert ask(box, "/healthz", token="")[0] == 200


def test_networks_and_trees_train_and_forecast_inside_the_sandbox(box):
    def learned():
        status, text = ask(box, "/api/v1/sites/roof/forecast")
        return status == 200 and json.loads(text)["fallback"] == "none" and json.loads(text)

    forecast = eventually(box, learned, "a forecast from trained models")
    assert not forecast["stood_aside"]
    assert 5 < forecast["tomorrow"]["energy_kwh"] < 80

    def members():
        found = influxql(box, 'SHOW TAG VALUES FROM "pv_forecast" WITH KEY = "model"')
        return {name for series in found for _, name in series["values"]}

    eventually(
        box, lambda: {"blend", "ensemble", "boosted_trees"} <= members(), "points in InfluxDB"
    )
    eventually(box, lambda: influxql(box, 'SELECT count("p50") FROM "pv_intraday"'), "an update")
    assert '"level": "error"' not in journal(box)


def test_secrets_arrive_as_credentials_and_show_nowhere(box):
    assert ask(box, "/metrics", token="")[0] == 401
    assert ask(box, "/metrics")[0] == 200
    assert box.attempt("runuser -u pvdaemon cat /etc/pvdaemon/secrets/http-token").returncode
    visible = journal(box) + box.run(f"cat /proc/{unit(box, 'MainPID')}/environ")
    assert "PVDAEMON_HTTP__TOKEN_FILE" in visible
    assert TOKEN not in visible
    assert PASSWORD not in visible


def test_the_sandbox_is_in_force(box):
    pid = unit(box, "MainPID")
    status = dict(line.split(":\t", 1) for line in box.run(f"cat /proc/{pid}/status").split("\n"))
    assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapBnd"], 16)) == ("2", "1", 0)
    assert status["Uid"].split()[0] == box.run("id -u pvdaemon")

    box.run("install -d -m 777 /srv/open; install -m 644 /dev/null /home/note; touch /tmp/note")
    as_user = "setpriv --reuid=pvdaemon --regid=pvdaemon --clear-groups"
    as_service = f"nsenter --target={pid} --mount {as_user}"
    for command in ("touch /srv/open/file", "cat /home/note", "cat /tmp/note"):
        box.run(f"{as_user} {command}")
        assert box.attempt(f"{as_service} {command}").returncode, command
    box.run(f"{as_service} touch /var/cache/pvdaemon/file")


def test_the_states_owner_exports_beside_the_daemon(box):
    command = f"/opt/pvdaemon/bin/pvdaemon export --config {SETTINGS} --state /var/lib/pvdaemon"
    secret = f"PVDAEMON_INFLUXDB__PASSWORD={PASSWORD}"
    assert box.run(f"{secret} runuser -u pvdaemon -- {command}").count("\nroof,") >= 24


def test_a_reload_takes_good_settings_and_survives_bad_ones(box):
    pid, path = unit(box, "MainPID"), box.path(SETTINGS)
    good = path.read_text()
    path.write_text(f"{good}\nnot settings")
    box.run("systemctl reload pvdaemon")
    refused = "pvdaemon_settings_reload_successful 0"
    eventually(box, lambda: refused in ask(box, "/metrics")[1], "the refusal")

    shed = "id = 'shed'\nlatitude = 5\nlongitude = 0\ntimezone = 'UTC'\narrays = [{dc_kw = 2}]"
    path.write_text(f"{good}[[sites]]\n{shed}\n")
    box.run("systemctl reload pvdaemon")
    eventually(box, lambda: ask(box, "/api/v1/sites/shed/forecast")[0] == 200, "the new site")
    assert (unit(box, "MainPID"), unit(box, "ActiveState")) == (pid, "active")


def test_the_watchdog_is_fed_and_replaces_a_frozen_daemon(box):
    fed = unit(box, "WatchdogTimestampMonotonic")
    eventually(box, lambda: unit(box, "WatchdogTimestampMonotonic") != fed, "a sign of life")
    assert unit(box, "NRestarts") == "0"

    box.run("systemctl kill --kill-whom=main --signal=STOP pvdaemon")
    eventually(box, lambda: unit(box, "NRestarts") == "1", "the restart")
    eventually(box, lambda: unit(box, "ActiveState") == "active", "the new daemon")
    assert "Failed with result 'watchdog'" in journal(box)
    assert json.loads(ask(box, "/api/v1/sites/roof/forecast")[1])["fallback"] == "none"


def test_a_stop_is_clean_and_leaves_no_worker(box):
    box.run("systemctl stop pvdaemon")
    assert (unit(box, "Result"), unit(box, "ExecMainStatus")) == ("success", "0")
    assert box.attempt("pgrep --uid pvdaemon").returncode == 1


def test_bad_settings_at_the_start_are_not_retried(box):
    box.path(SETTINGS).write_text("not settings")
    assert box.attempt("systemctl start pvdaemon").returncode
    assert (unit(box, "ExecMainStatus"), unit(box, "SubState")) == ("2", "failed")
