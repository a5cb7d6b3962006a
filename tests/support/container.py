"""A Debian root booted by systemd-nspawn, with a network of its own that holds only loopback."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.servers import wait_for

PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Container:
    def __init__(self, root, leader):
        self.root, self.leader = root, leader

    def attempt(self, script):
        """A shell script's outcome, as root in the container, with both outputs in `stdout`."""
        enter = ["nsenter", f"--target={self.leader}", "--all", "env", "-i", f"PATH={PATH}"]
        return subprocess.run(
            [*enter, "sh", "-ec", script],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )

    def run(self, script):
        """The output of a shell script, which must succeed."""
        outcome = self.attempt(script)
        assert outcome.returncode == 0, f"{script}\n{outcome.stdout}"
        return outcome.stdout.strip()

    def path(self, inside):
        """Where a file of the container is on the host."""
        return self.root / inside.lstrip("/")


@contextmanager
def booted(root, read_only, log):
    """A `Container`. `read_only` maps the host's paths to where they are mounted in it."""
    command = [
        "systemd-nspawn",
        f"--directory={root}",
        "--boot",
        "--private-network",
        "--register=no",
        "--link-journal=no",
        "--resolv-conf=off",
        "--console=read-only",
        *(f"--bind-ro={outside}:{inside}" for outside, inside in read_only.items()),
    ]
    if not Path("/run/systemd/system").exists():
        command.append("--keep-unit")  # The host has no systemd to make a scope for it.
    with log.open("wb") as output:
        nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def leader():
        assert nspawn.poll() is None, f"systemd-nspawn was refused:\n{log.read_text()}"
        if "multi-user.target" in log.read_text():
            return psutil.Process(nspawn.pid).children()[0].pid
        return None

    try:
        yield Container(root, wait_for(leader, 300, f"the boot in {log}"))
    finally:
        nspawn.terminate()  # which shuts the container down in order
        nspawn.wait(300)
