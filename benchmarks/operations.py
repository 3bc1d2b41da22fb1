"""The batch job at scale: many obligors, many scenarios, a Dask cluster, Ctrl-C, and each limit under a cap."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import books, harness, oversized

PLAIN = ("--set", "simulation.variance_reduction=none")
SMALL = harness.ROOT / "configs" / "small.yaml"
_POOL_ROW = "{id: pool, sector: energy, rating: BB, ead: 1e6, lgd: 45%, lgd_sd: 20%, count: 30, country: ES}"
POOL = ("--set", f"obligors=[{_POOL_ROW}]", "--set", "horizons=[1y]")
PROGRAM = (sys.executable, "-m", "ccportfolio")
CAP_GIB, CAP_SECONDS = 4, 60  # of address space, and of time

_CAPPED = f"""
import json, resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_AS, ({CAP_GIB} << 30,) * 2)
try:
    done = subprocess.run(sys.argv[1:], capture_output=True, text=True, timeout={CAP_SECONDS})
    status, message = done.returncode, done.stderr
except subprocess.TimeoutExpired:
    status, message = None, "out of time"
print(json.dumps([status, message, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]))
"""


def _cost(process: harness.Process) -> dict[str, str]:
    return {"Time": f"{process.seconds:.1f} s", "Peak memory": f"{process.peak_gib:.2f} GiB"}


def obligors(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    """The same number of scenarios at both sizes: the default number falls as a book grows, which would flatter."""
    least, first = books.OBLIGORS["retail"] // (50 if options.quick else 1), None
    for size in (least, 10 * least):
        config = books.write(books.draw("retail", size), options.work / f"retail-{size}")
        if first is None:
            harness.run(config, config.parent / "run", options.threads, "--scenarios", 100)  # compiles
        process = harness.run(config, config.parent / "run", options.threads, "--scenarios", 4096).process
        first = first or process
        yield {"Obligors": f"{size:,}", **_cost(process), "Time ratio": f"{process.seconds / first.seconds:.1f}"}


def scenarios(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    size = 500_000 if options.quick else 100_000_000
    for sampling in ("auto", "none"):
        with tempfile.TemporaryDirectory(dir=options.work) as out:
            words = ("--scenarios", size, "--set", f"simulation.variance_reduction={sampling}", *POOL)
            run = harness.run(SMALL, Path(out), options.threads, *words)
            disk = f"{sum(filter(None, run.record['files'].values())) / 2**30:.2f} GiB"
        yield {"Scenarios": f"{size:,}", "Sampling": f"`{sampling}`", **_cost(run.process), "Tables": disk}


def cluster(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    """Rates count the stage `simulate`, which includes sending the book to the workers."""
    from distributed import LocalCluster

    _, config = harness.make_book("bank", options)
    threads, size = options.threads, 40_000 if options.quick else 400_000

    def run(name: str, size: int, *words: object) -> harness.Run:
        return harness.run(config, config.parent / name, threads, "--scenarios", size, *PLAIN, *words)

    run("local", 100)  # compiles
    runs = {f"{threads} local threads": run("local", size)}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=threads, threads_per_worker=1, **loopback) as workers:
        run("dask", 4096, "--scheduler", workers.scheduler_address)  # the workers import the engine
        runs[f"{threads} one-thread workers"] = run("dask", size, "--scheduler", workers.scheduler_address)
    local = next(iter(runs.values()))
    for name, each in runs.items():
        same = (each.folder / "risk.parquet").read_bytes() == (local.folder / "risk.parquet").read_bytes()
        yield {
            "On": name,
            "Scenarios per second": f"{size / each.stages('simulate'):,.0f}",
            "Share of local": f"{local.stages('simulate') / each.stages('simulate'):.0%}",
            "Same digits": "yes" if same else "NO",
        }


def interrupts(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    _, config = harness.make_book("retail", options)
    for stage in ("Compiling", "Loading", "Preparing", "Simulating", "Allocating", "Writing"):
        with tempfile.TemporaryDirectory(dir=options.work) as folder:
            command = [*PROGRAM, "run", config, "--out", f"{folder}/run", "--threads", str(options.threads)]
            cache = {"NUMBA_CACHE_DIR": f"{folder}/numba"} if stage == "Compiling" else {}
            with subprocess.Popen(command, env=os.environ | cache, stderr=subprocess.PIPE, text=True) as process:
                next(line for line in process.stderr if ("Simulating" if cache else stage) in line)
                time.sleep(1 if cache else 0.1)
                start = time.perf_counter()
                process.send_signal(signal.SIGINT)
                process.communicate()
            yield {"While": stage, "Answer": f"{time.perf_counter() - start:.2f} s", "Status": str(process.returncode)}


def refusals(options: argparse.Namespace) -> Iterator[dict[str, str]]:
    with tempfile.TemporaryDirectory(dir=options.work) as folder:
        for trial in oversized.trials(Path(folder)):
            process = harness.timed(
                [sys.executable, "-S", "-c", _CAPPED, *PROGRAM, *trial.words, "--out", f"{folder}/out"]
            )
            status, message, cpu = json.loads(process.output)
            refused = status == 2 and trial.expected in message and "Traceback" not in message
            outcome = "yes" if refused else f"NO: status {status}, {message.strip()[-200:]!r}"
            yield {"Limit": trial.limit, "Refused": outcome, **_cost(process), "CPU": f"{cpu:.1f} s"}


PARTS = {
    "obligors": ("Ten times the obligors of `retail`, 4,096 scenarios, whole process", obligors),
    "scenarios": ("Many scenarios of 30 obligors with random LGD, whole process", scenarios),
    "cluster": ("Dask on `bank`, plain sampling", cluster),
    "interrupts": ("Ctrl-C on `retail`", interrupts),
    "limits": (f"Each limit, capped at {CAP_GIB} GiB of address space and {CAP_SECONDS} s", refusals),
}


def main() -> None:
    parser = harness.option_parser(__doc__)
    parser.add_argument(
        "--work", type=Path, default=harness.ROOT / "benchmarks" / "work", help="folder for books and runs"
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone; may be repeated")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    for name in options.only or PARTS:
        title, rows = PARTS[name]
        harness.print_table(title, rows(options))


if __name__ == "__main__":
    main()
