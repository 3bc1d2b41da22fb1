"""What the tests of whole runs share: a small book, and ways to run it and to compare runs."""

import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq

from ccportfolio.batch.job import Job

ROOT = Path(__file__).parents[2]
SCENARIOS = 3000
CONFIG = f"""
name: Small book
horizons: [1y, 2y]
copula: {{family: t, nu: 5}}
correlation: {{within: 0.2, between: 0.05}}
obligors: obligors.csv
simulation: {{scenarios: {SCENARIOS}, seed: 7}}
risk: {{levels: [0.95], standalone: [sector]}}
stresses: [{{name: worse, pd_multiplier: 2}}]
"""
OBLIGORS = """id,sector,pd,ead,lgd,count
a,energy,0.02,130,"beta(2,3)",20
b,energy,0.05,70,0.5,10
c,retail,0.01,210,0.4,30
"""
SHORT = ("stresses=null", "risk.standalone=null", "horizons=[1y]")  # overrides for a run with fewer tables


def write_book(folder):
    folder.mkdir(exist_ok=True)
    (folder / "obligors.csv").write_text(OBLIGORS)
    (folder / "portfolio.yaml").write_text(CONFIG)
    return folder / "portfolio.yaml"


def make_pooled(config):
    """Give the book so many obligors that they are pooled."""
    header, *rows = OBLIGORS.splitlines()
    (config.parent / "obligors.csv").write_text("\n".join([header, *(row + "000" for row in rows)]))


def brief_report(data, folder):
    """Stands in for the report, which takes seconds to draw."""
    (folder / "plots").mkdir()
    for name in ("report.html", "plots/loss_distribution.png"):
        (folder / name).write_text(f"seed {data.run['seed']}")


class Stop(Exception):
    pass


class Watcher:
    """An observer that keeps what it is told, and calls ``action`` once a stage has got some way."""

    def __init__(self, stage=None, action=None):
        self.stage, self.action = stage, action
        self.steps, self.notes, self.warnings = [], [], []
        self.note, self.warn = self.notes.append, self.warnings.append

    def progress(self, stage, done, total):
        self.steps.append((stage, done))
        if stage == self.stage and (done >= total / 3 or total == 1):
            self.stage = None
            if self.action is None:
                raise Stop
            self.action()

    def started_from(self, stage="Simulating"):
        return next((done for name, done in self.steps if name == stage), None)


def run(config, out, *overrides, watcher=None, threads=2, **options):
    watcher = watcher or Watcher()
    Job(config, out, watcher, threads, overrides, **options).run()
    return watcher


def tables(folder):
    return {path.name: pq.ParquetFile(path).read() for path in sorted(folder.glob("*.parquet"))}


def contents(folder):
    """Every file's bytes, but for those of an unfinished run."""
    paths = (path for path in folder.rglob("*") if path.is_file() and ".ccportfolio-work" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def start(*words, prelude="", env=None, **options):
    """Start the program as a process with a brief report, after the statements of ``prelude``."""
    script = (
        "import os, signal, ccportfolio.cli\nfrom ccportfolio.batch import destination\nfrom tests.batch import runs\n"
        f"destination.write_report = runs.brief_report\n{prelude}\nccportfolio.cli.main()"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    return subprocess.Popen([sys.executable, "-c", script, *map(str, words)], env=environment, **options)
