"""Where `make` takes torch from. pip reads its real settings, and installs nothing."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.servers import program

CPU_INDEX = "https://download.pytorch.org/whl/cpu"
MIRROR = "http://127.0.0.1:1/simple"
PYTHON = f"""#!/bin/sh
[ "$3" = config ] && exec "{sys.executable}" "$@"
echo "$@" >>"$0.installs"
exit "${{PIP_STATUS:-0}}"
"""


@pytest.fixture
def install_torch(root, tmp_path):
    """Returns the script's outcome, and the arguments of what pip was asked to install."""
    python, asked = tmp_path / "python", tmp_path / "python.installs"
    python.write_text(PYTHON)
    python.chmod(0o755)
    asked.touch()

    def run(pip_conf="", **variables):
        (tmp_path / "pip.conf").write_text(pip_conf)
        # With the null device, pip reads no file at all, not even the system's.
        settings = str(tmp_path / "pip.conf") if pip_conf else os.devnull
        environment = {"PATH": os.environ["PATH"], "PIP_CONFIG_FILE": settings, **variables}
        command = ["sh", root / ".ci/install-torch", python]
        outcome = subprocess.run(command, env=environment, capture_output=True, text=True)
        return outcome, asked.read_text()

    return run


@pytest.mark.parametrize("unrelated", [{}, {"PIP_DEFAULT_TIMEOUT": "60"}])
def test_a_plain_pip_gets_the_pinned_cpu_build(install_torch, unrelated):
    outcome, asked = install_torch(**unrelated)
    assert outcome.returncode == 0
    assert asked.endswith(f"--no-deps --index-url {CPU_INDEX} -c constraints.txt torch\n")


@pytest.mark.parametrize(
    "settings",
    [
        {"PIP_INDEX_URL": MIRROR},
        {"PIP_EXTRA_INDEX_URL": MIRROR},
        {"PIP_FIND_LINKS": "/wheels"},
        {"PIP_NO_INDEX": "1"},
        {"pip_conf": f"[global]\nindex_url = {MIRROR}"},
        {"pip_conf": "[install]\nfind-links =\n  /wheels\n  /more"},
        {"TORCH_INDEX_URL": ""},
    ],
)
def test_a_configured_pip_is_left_alone(install_torch, settings):
    outcome, asked = install_torch(**settings)
    assert (outcome.returncode, asked) == (0, "")


def test_a_named_index_wins_and_its_failure_stops_the_install(install_torch):
    outcome, asked = install_torch(TORCH_INDEX_URL=MIRROR, PIP_FIND_LINKS="/w", PIP_STATUS="1")
    assert f"--index-url {MIRROR} " in asked
    assert outcome.returncode == 1
    assert "TORCH_INDEX_URL" in outcome.stderr


def test_the_image_and_the_manual_name_the_same_index(root):
    assert f"ARG TORCH_INDEX_URL={CPU_INDEX}\n" in (root / "Dockerfile").read_text()
    assert CPU_INDEX in (root / "docs/deployment.md").read_text()


def test_the_lock_file_pins_contents_and_names_no_registry(root):
    packages = json.loads((root / "tests/deploy/grafana/package-lock.json").read_text())["packages"]
    del packages[""]
    assert all("integrity" in entry and "resolved" not in entry for entry in packages.values())


def test_a_missing_browser_is_skipped_with_the_packages_that_bring_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pytest.skip.Exception, match="apt-get install chromium chromium-driver"):
        program("chromedriver")
