"""The memory and CPU that the Kubernetes manifests' pods need. Linux only.

    python -m benchmarks.pod_resources [--dask]

The real daemon starts on simulated sites with three years of history and the default models, trains
and forecasts them all, and is watched until it rests. With --dask, the scheduler and one worker run
beside it with the manifests' own arguments, on loopback.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import yaml

from pvdaemon.timeline import DAY, now
from tests.support.daemon import daemon_process
from tests.support.plants import write_plant
from tests.support.servers import free_port

MANIFESTS = Path(__file__).parents[1] / "deploy/kubernetes/dask"
SITES, HISTORY_DAYS = 4, 1095


class Pod:
    """A process and its children. Their resident sets are added, which errs on the high side."""

    def __init__(self, pid: int) -> None:
        self.root, self.peak_mib, self.last_mib = psutil.Process(pid), 0.0, 0.0
        self.cpu_seconds: dict[int, float] = {}

    def sample(self) -> None:
        self.last_mib = 0
        for process in (self.root, *self.root.children(recursive=True)):
            with suppress(psutil.Error):
                self.last_mib += process.memory_info().rss / 2**20
                self.cpu_seconds[process.pid] = sum(process.cpu_times()[:2])
        self.peak_mib = max(self.peak_mib, self.last_mib)


def write_fleet(folder: Path) -> Path:
    config = write_plant(folder, now().date() - HISTORY_DAYS * DAY, HISTORY_DAYS + 3)
    site = config.read_text()
    config.write_text("".join(site.replace("'roof'", f"'roof-{n}'") for n in range(SITES)))
    return config


def start_dask(manifest: str, port: int, folder: Path, stack: ExitStack) -> Pod:
    deployment = next(yaml.safe_load_all((MANIFESTS / manifest).read_text()))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    local = {
        "pvdaemon-dask-scheduler": "127.0.0.1",
        "/tmp": str(folder),
        "8786": str(port),
        "8787": "0",
        "8788": "0",
    }
    arguments = container["args"]
    for old, new in local.items():
        arguments = [argument.replace(old, new) for argument in arguments]
    role = container["command"][-1]
    command = [sys.executable, "-m", "dask", role, "--host=127.0.0.1", *arguments]
    process = stack.enter_context(subprocess.Popen(command))
    stack.callback(process.kill)
    return Pod(process.pid)


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--dask", action="store_true")
    with_dask = parser.parse_args().dask
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pods, environment = {}, {"PVDAEMON_COMPUTE__WORKERS": "2"}
        if with_dask:
            port = free_port()
            environment["PVDAEMON_COMPUTE__DASK_SCHEDULER"] = f"tcp://127.0.0.1:{port}"
            pods["Dask scheduler"] = start_dask("scheduler.yaml", port, folder, stack)
            pods["Dask worker"] = start_dask("workers.yaml", port, folder, stack)
        daemon = stack.enter_context(daemon_process(write_fleet(folder), environment=environment))
        pods["daemon"] = Pod(daemon.process.pid)

        def resting() -> bool:
            trained = len(daemon.events("models accepted")) >= SITES
            return trained and not any(
                daemon.metric(f"pvdaemon_jobs_{state}") for state in ("waiting", "running")
            )

        give_up = time.monotonic() + 1200
        while not resting() or pods["daemon"].root.children():
            if time.monotonic() > give_up or daemon.process.poll() is not None:
                sys.exit(f"The daemon never came to rest:\n{daemon.log.read_text()}")
            for pod in pods.values():
                pod.sample()
            time.sleep(0.25)
        for name, pod in pods.items():
            pod.sample()
            print(
                f"{name}: peak {pod.peak_mib:.0f} MiB, at rest {pod.last_mib:.0f} MiB, "
                f"{sum(pod.cpu_seconds.values()):.0f} s of CPU"
            )
        size = sum(file.stat().st_size for file in (folder / "state").rglob("*"))
        print(f"state: {size / SITES / 2**20:.1f} MiB a site")


if __name__ == "__main__":
    main()
