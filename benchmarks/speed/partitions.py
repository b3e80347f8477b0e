"""Fit Parquet files through Dask: at a size that fits in memory, and at one that does not.

python -m benchmarks.speed.partitions [folder for 4.5 GB of files]
"""

import logging
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import hadframe
from benchmarks.common.timing import normal_frame, print_header, print_row, seconds

ROWS_PER_FILE = 500_000


def write(folder, nobs):
    folder.mkdir()
    for number in range(nobs // ROWS_PER_FILE):
        formula, frame = normal_frame(ROWS_PER_FILE, 10, number)
        frame.to_parquet(folder / f"part.{number:03}.parquet", index=False)
    return formula


@contextmanager
def peaks(pids):
    """Sample the resident memory of some processes while the block runs."""
    processes, most, done = list(map(psutil.Process, pids)), [0] * len(pids), threading.Event()

    def watch():
        while not done.wait(0.05):
            most[:] = (
                max(old, one.memory_info().rss) for old, one in zip(most, processes, strict=True)
            )

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield most
    finally:
        done.set()
        thread.join()


def on_a_cluster(formula, folder, client):
    passes, log = BufferingHandler(10**6), logging.getLogger("hadframe.dask")
    log.addHandler(passes)
    log.setLevel(logging.DEBUG)
    workers = client.run(lambda: psutil.Process().pid).values()
    data = dd.read_parquet(folder)
    with peaks([psutil.Process().pid, *workers]) as most:
        start = time.perf_counter()
        hadframe.ols(formula, data).tidy()
        elapsed = time.perf_counter() - start
    log.removeHandler(passes)
    cells = [
        f"{len(data):,}",
        f"{elapsed:.0f} s",
        len(passes.buffer),
        f"{max(most[1:]) / 1e6:,.0f} MB",
        f"{most[0] / 1e6:,.0f} MB",
    ]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main(root):
    small, large = root / "small", root / "large"
    formula = write(small, 5_000_000)
    write(large, 50_000_000)
    print("| rows | time | passes | peak of a worker | peak of the driver |\n" + "| --- " * 5 + "|")
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1.5GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for folder in (small, large):
            on_a_cluster(formula, folder, client)
    print()
    print_header("dask")
    streamed, in_memory = seconds(
        lambda: hadframe.ols(formula, dd.read_parquet(small), progress=False).tidy(),
        lambda: hadframe.ols(formula, pd.read_parquet(small)).tidy(),
    )
    print_row(
        "5,000,000 × 10, Dask's local scheduler",
        streamed,
        "reading and fitting in memory",
        in_memory,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as root:
        main(Path(root))
