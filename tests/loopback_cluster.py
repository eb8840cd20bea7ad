"""A Dask scheduler and two worker processes, all on 127.0.0.1. Writes its address to the file `address`."""

import time
from pathlib import Path

from distributed import LocalCluster

if __name__ == "__main__":
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        Path("starting").write_text(cluster.scheduler_address)
        Path("starting").rename("address")
        time.sleep(600)
