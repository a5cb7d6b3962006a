"""The Dockerfile and the Compose stack, as far as they can be checked without an engine."""

import json
import re
import shutil
import stat
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml

from pvdaemon.config import load_settings


@pytest.fixture(scope="module")
def dockerfile(root):
    return (root / "Dockerfile").read_text().replace("\\\n", "")


@pytest.fixture(scope="module")
def compose(root):
    return yaml.safe_load((root / "deploy/compose/compose.yaml").read_text())


def test_hadolint_accepts_the_dockerfile(checker):
    checker("hadolint", "Dockerfile")


def test_all_that_the_image_copies_is_let_into_the_context(root, dockerfile):
    allowed = re.findall(r"^!(.+)", (root / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", dockerfile, re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(allowed)
    assert all((root / name).exists() for name in allowed)


@pytest.mark.parametrize(("answer", "status"), [(200, 0), (503, 1)])
def test_the_health_check_follows_healthz(dockerfile, answer, status):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answer if self.path == "/healthz" else 404)
            self.end_headers()

    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.+)", dockerfile, re.MULTILINE)[1])
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        environment = {"PVDAEMON_HTTP__LISTEN": f"0.0.0.0:{server.server_port}"}
        check = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    assert (check.returncode, check.stderr) == (status, b"")


def test_images_are_pinned_and_ports_stay_on_loopback(compose):
    for service in compose["services"].values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])


def test_every_mount_exists(root, compose):
    for service in compose["services"].values():
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert source in compose["volumes"] or (root / "deploy/compose" / source).exists()


def test_secrets_come_only_from_files_that_the_service_is_given(root, compose):
    datasources = (root / "deploy/compose/grafana/datasources.yml").read_text()
    for name, service in compose["services"].items():
        environment = service.get("environment", {})
        assert all(key.endswith("_FILE") for key in environment if re.search("PASSW|TOKEN", key))
        text = str(environment) + (datasources if name == "grafana" else "")
        assert set(re.findall(r"/run/secrets/([\w-]+)", text)) == set(service.get("secrets", []))


def test_services_name_each_other_by_real_hosts_and_ports(root, compose):
    files = ("compose/compose.yaml", "compose/grafana/datasources.yml", "prometheus/prometheus.yml")
    text = "".join((root / "deploy" / name).read_text() for name in files)
    called = set(re.findall(r'(?:http://|\[")([a-z]+):(\d+)', text))
    called |= set(re.findall(r"names: \[([a-z-]+)\], type: A, port: (\d+)", text))
    offered = {(name, s["ports"][0].split(":")[-1]) for name, s in compose["services"].items()}
    assert called == offered - {("grafana", "3000")}


def test_secrets_are_random_private_and_made_once(root, compose, checker, tmp_path):
    script = shutil.copy(root / "deploy/compose/make-secrets", tmp_path)
    paths = [tmp_path / secret["file"] for secret in compose["secrets"].values()]
    checker(script)
    first = [path.read_text() for path in paths]
    checker(script)
    assert [path.read_text() for path in paths] == first
    assert len(set(first)) == 3
    assert all(re.fullmatch("[0-9a-f]{48}", secret) for secret in first)
    assert stat.S_IMODE((tmp_path / "secrets").stat().st_mode) == 0o700


def test_the_daemon_writes_where_influxdb_is_set_up_and_grafana_reads(
    root, compose, dockerfile, tmp_path
):
    (tmp_path / "influxdb-token").write_text("abc")
    given = dict(re.findall(r"(PVDAEMON_\w+)=(\S+)", dockerfile))
    given |= compose["services"]["pvdaemon"]["environment"]
    environment = {k: v.replace("/run/secrets", str(tmp_path)) for k, v in given.items()}

    settings = load_settings(root / "deploy/compose/config/pvdaemon.toml", None, environment)

    created = compose["services"]["influxdb"]["environment"]
    grafana = yaml.safe_load((root / "deploy/compose/grafana/datasources.yml").read_text())
    assert settings.influxdb.org == created["DOCKER_INFLUXDB_INIT_ORG"]
    assert settings.influxdb.bucket == created["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert settings.influxdb.bucket == grafana["datasources"][1]["jsonData"]["dbName"]
    assert f"pvdaemon:{settings.state_dir}" in compose["services"]["pvdaemon"]["volumes"]
    assert settings.http.listen == "0.0.0.0:9750"
