from distributed import LocalCluster


def local_cluster():
    """A scheduler and one worker in this process, which other processes can reach on loopback."""
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(host="127.0.0.1", **options, **quiet)
