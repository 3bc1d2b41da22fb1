"""The job behind `ccportfolio run`: load, decide what the folder still needs, simulate with a checkpoint, and write."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ccportfolio import jit
from ccportfolio.analysis import RunContext, analyse
from ccportfolio.batch import disk, estimate
from ccportfolio.batch.destination import Destination
from ccportfolio.batch.explain import with_explanation
from ccportfolio.batch.gates import Gatekeeper, failures, refuse_failures
from ccportfolio.batch.identity import changed_inputs, changed_software, software
from ccportfolio.batch.observer import CompileAware, Observer
from ccportfolio.batch.settings import seed_of, with_simulation
from ccportfolio.engine.threads import Runner, ThreadRunner
from ccportfolio.errors import InputError
from ccportfolio.files import FileInUse
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import RECORD, read_record, read_run

_CHANGES_SHOWN = 8
_TO_ACCEPT = "If the run is right, repeat it with --set gates=null."


@dataclass(frozen=True)
class Job:
    config: Path
    out: Path
    observer: Observer
    threads: int
    overrides: Sequence[str] = ()
    changes: dict[str, Any] = field(default_factory=dict)  # checked keys of `simulation`
    overwrite: bool = False
    resume: bool = False
    scheduler: str | None = None
    keep_inputs: bool = True
    against: Path | None = None
    explain: bool = True  # the change from the run that `against` names
    started: float = field(default_factory=time.monotonic)  # when the clock of `max_seconds` did

    def run(self) -> RunData:
        """Leave a complete run in the folder, and return it for a summary: its scenarios may be closed."""
        observer = CompileAware(self.observer)
        with jit.watched(observer.compiling, observer.note):
            return replace(self, observer=observer)._run()

    def _run(self) -> RunData:
        destination = Destination(self.out)
        if destination.is_settled():
            self._refuse_replacing(destination)
        start = time.perf_counter()
        self.observer.progress("Loading", 0, 1)
        portfolio = load(self.config, self.overrides, keep_inputs=self.keep_inputs)
        portfolio = with_simulation(portfolio, **self.changes)
        timings = {"load": round(time.perf_counter() - start, 4)}
        # A complete run needs no lock to be left alone, so its folder may be read-only.
        if destination.is_settled() and (done := self._already_done(destination, portfolio)):
            return done
        with destination.claimed():
            self._refuse_replacing(destination)
            try:
                return self._already_done(destination, portfolio) or self._compute(destination, portfolio, timings)
            except FileInUse as error:
                raise InputError(
                    f"{error} Any earlier run is intact. Add --resume to keep the new scenarios."
                ) from None
            except OSError as error:
                if error.errno not in disk.FULL:
                    raise
                raise OSError(
                    f"{self.out}: the disk is full ({error.strerror}). Any earlier run there is intact. "
                    "Free some space, and carry on with --resume."
                ) from error

    def _refuse_replacing(self, destination: Destination) -> None:
        if not (self.overwrite or self.resume):
            destination.refuse_replacing("--overwrite")

    def _refuse_changes(self, what: str, changes: list[str]) -> None:
        if not self.overwrite:
            listed = ", ".join(changes[:_CHANGES_SHOWN]) + ", ..." * (len(changes) > _CHANGES_SHOWN)
            raise InputError(
                f"{self.out}: cannot resume, as these have changed since its {what}: {listed}. "
                "Restore them, choose another folder, or add --overwrite to start afresh."
            )

    def _already_done(self, destination: Destination, portfolio: Portfolio) -> RunData | None:
        """Return the folder's complete run, if --resume was given and it is the one asked for."""
        if not (self.resume and destination.holds_run()):
            return None
        asked = portfolio.provenance.config, portfolio.provenance.input_hashes
        if (started := destination.checkpoint.record()) and not changed_inputs(started, *asked):
            return None  # its replacement was allowed, and begun
        try:
            earlier = read_run(destination.name)
        except InputError:
            if self.overwrite:
                return None
            raise
        if changes := changed_inputs(earlier.run, *asked):
            self._refuse_changes("complete run", changes)
            return None
        self.observer.note(f"{self.out} already holds this run, complete. Nothing to do.")
        return earlier

    def _seed_to_resume(self, destination: Destination, portfolio: Portfolio) -> int | None:
        started = destination.checkpoint.record()
        if not (self.resume and started):
            return None
        changes = changed_inputs(started, portfolio.provenance.config, portfolio.provenance.input_hashes)
        changes += [f"the software ({change})" for change in changed_software(started["versions"], software())]
        if changes:
            self._refuse_changes("unfinished run began", changes)
            self.observer.note(f"Starting afresh, as {changes[0]} has changed since the unfinished run began.")
            return None
        self.observer.note(f"Resuming the unfinished run, with its seed {started['seed']}.")
        return int(started["seed"])

    def _gatekeeper(self, destination: Destination, portfolio: Portfolio) -> Gatekeeper:
        """Without --against, a gate on changes compares with the run that is to be replaced."""
        gated = bool(portfolio.gates.max_change)
        folder = self.against or (self.out if gated else None)
        if folder is None:
            return Gatekeeper.of(portfolio, None)
        if Path(os.path.realpath(folder)) == destination.path and not destination.holds_run():  # the first night
            unchecked = ", so gates.max_change is not checked" if gated else ""
            self.observer.warn(f"{folder} holds no earlier run to compare with{unchecked}. --against names another.")
            return Gatekeeper.of(portfolio, None)
        return Gatekeeper.of(portfolio, read_run(folder), str(folder))

    def _set_aside(self, destination: Destination, data: RunData) -> str:
        """Write a run that failed a gate next door, where only another such run is replaced. Say where it is."""
        folder = destination.path.with_name(f"{destination.path.name}.rejected")
        try:
            aside = Destination(folder)
            with aside.claimed():
                there = read_record(folder / RECORD)
                if not (there and failures(there.get("gates", []))):
                    aside.refuse_replacing("another name for it")
                aside.write(data)
        except (InputError, OSError) as error:
            return f"This run could not be kept for inspection ({error})"
        return f"This run is in {folder}, for inspection."

    def _compute(self, destination: Destination, portfolio: Portfolio, timings: dict[str, float]) -> RunData:
        observer, checkpoint = self.observer, destination.checkpoint
        resumed = self._seed_to_resume(destination, portfolio)
        for adjustment in portfolio.provenance.adjustments:
            observer.note(f"adjusted: {adjustment}")
        for warning in portfolio.provenance.warnings:
            observer.warn(warning)
        gatekeeper = self._gatekeeper(destination, portfolio)
        unchanged = f"{self.out} is as it was."
        refuse_failures(gatekeeper.before_simulating(), f"Nothing was simulated, and {unchanged} {_TO_ACCEPT}")
        needed = estimate.store_bytes(portfolio, len(portfolio.stresses)) + estimate.output_bytes(portfolio)
        estimate.check_memory(portfolio)
        estimate.check_disk(self.out, needed - checkpoint.stored_bytes(), "give another --out")
        with ExitStack() as stack:
            runner = self._runner(stack)
            seed = seed_of(portfolio) if resumed is None else resumed
            drawn, portfolio = portfolio.simulation.seed is None, with_simulation(portfolio, seed=seed)
            if resumed is None:
                checkpoint.start(portfolio.provenance, seed)
                if drawn:
                    observer.note(f"Drew the seed {seed}. To repeat this run, give --seed {seed}.")
            context = RunContext(
                runner, self.threads, observer.progress, checkpoint.open_store, timings, self.started, writes=True
            )
            data = analyse(portfolio, seed, context)
            for warning in data.run["warnings"]:
                if warning not in portfolio.provenance.warnings:
                    observer.warn(warning)
            if self.against and self.explain and gatekeeper.earlier_run:
                context = RunContext(runner, self.threads, observer.progress)
                data = with_explanation(gatekeeper.earlier_run, data, portfolio, context, observer.warn)
        observer.progress("Writing", 0, 1)
        results = gatekeeper.judge(data)
        if failures(results):
            whereabouts = self._set_aside(destination, data)
            checkpoint.discard()
            refuse_failures(results, f"{unchanged} {whereabouts} {_TO_ACCEPT}")
        for result in results:
            observer.note(f"The gate {result['gate']} passed: {result['text']}")
        for warning in destination.write(data, portfolio.simulation.max_seconds, self.started):
            observer.warn(warning)
        return data

    def _runner(self, stack: ExitStack) -> Runner:
        if self.scheduler is None:
            return ThreadRunner(self.threads)
        from ccportfolio.batch.cluster import ClusterRunner, connect

        self.observer.progress("Connecting", 0, 1)
        client = stack.enter_context(connect(self.scheduler))
        return stack.enter_context(ClusterRunner(client, self.observer.warn))
