"""An unfinished run: what it was started from, and its scenarios so far."""

import json
import shutil
from pathlib import Path

from ccportfolio.batch import disk
from ccportfolio.batch.identity import software
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Provenance
from ccportfolio.results.folder import read_record
from ccportfolio.results.record import StartRecord
from ccportfolio.version import FORMAT_VERSION

_START = "start.json"


class Checkpoint:
    """Scenarios are not synced as they come: each record has a checksum, and any that a crash tore is made again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._stores: list[ScenarioStore] = []

    def record(self) -> StartRecord | None:
        return read_record(self.folder / _START)

    def stored_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.scenarios"))

    def start(self, provenance: Provenance, seed: int) -> None:
        self.discard()
        self.folder.mkdir()
        record = StartRecord(
            format_version=FORMAT_VERSION,
            versions=software(),
            seed=seed,
            config=provenance.config,
            input_hashes=provenance.input_hashes,
        )
        (self.folder / _START).write_text(json.dumps(record))
        disk.sync(self.folder / _START)

    def open_store(self, case: str, horizons: int, width: int) -> ScenarioStore:
        path = self.folder / f"{case}.scenarios"
        path.touch()
        self._stores.append(ScenarioStore(horizons, width, path.open("r+b", buffering=0)))
        return self._stores[-1]

    def close(self) -> None:
        for store in self._stores:
            store.close()

    def discard(self) -> None:
        self.close()
        if self.folder.exists():
            shutil.rmtree(self.folder)
