"""A Dask cluster on 127.0.0.1. As a script it has two workers, and writes the file `address`."""

import time
from pathlib import Path

from distributed import LocalCluster


def loopback_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


if __name__ == "__main__":
    with loopback_cluster(2) as cluster:
        Path("starting").write_text(cluster.scheduler_address)
        Path("starting").rename("address")
        time.sleep(600)
