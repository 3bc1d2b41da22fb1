"""The processors, memory and disk on offer, and the refusal of runs that need more."""

import os
import re
import shutil
import tempfile
from collections import Counter
from types import SimpleNamespace

import psutil
import pytest

import ccportfolio
from ccportfolio import InputError, limits
from ccportfolio.analysis import rows, spill
from ccportfolio.batch import estimate, machine
from ccportfolio.engine import store
from ccportfolio.inputs.files import size_text
from ccportfolio.model.losses import LossModel
from tests.batch.runs import ROOT, Stop, Watcher, contents, run

GIB = 2**30
V1 = "9:name=systemd:/\n4:memory:/docker/a1\n2:cpu,cpuacct:/docker/a1\n0::/\n"
MEMINFO = {"proc/meminfo": f"MemTotal: {64 << 20} kB\nMemAvailable: {40 << 20} kB\nSwapFree: {1 << 20} kB\n"}


def system(root, groups, files):
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        path = root / (name if name.startswith("proc") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/", {"cpu.max": "garbled 0"}, 16),
        ("0::/a.slice/job", {"a.slice/cpu.max": "200000 100000", "a.slice/job/cpu.max": "800000 100000"}, 2),
        (V1, {"cpu/docker/a1/cpu.cfs_quota_us": 200000, "cpu/docker/a1/cpu.cfs_period_us": 50000}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": 500000, "cpu/cpu.cfs_period_us": 100000}, 5),  # a container sees its own as root
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 16),
    ],
)
def test_the_processors_are_the_least_of_affinity_and_quotas(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    assert machine.cpu_count(system(tmp_path, groups, files)) == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "max", "memory.current": GIB}, 41),
        ("0::/", {"memory.max": 8 * GIB, "memory.current": 7 * GIB, "memory.stat": f"inactive_file {2 * GIB}"}, 3),
        ("0::/", {"memory.max": "max", "memory.high": 3 * GIB, "memory.current": GIB}, 2),
        ("0::/", {"memory.max": 4 * GIB, "memory.high": 6 * GIB, "memory.current": GIB}, 3),
        ("0::/a/b", {"a/memory.high": 2 * GIB, "a/memory.current": GIB, "a/b/memory.high": "max"}, 1),
        ("0::/a/b", {"a/memory.max": 4 * GIB, "a/memory.current": GIB, "a/b/memory.max": "max"}, 3),
        (V1, {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/memory.usage_in_bytes": GIB}, 41),
        (
            V1,
            {
                "memory/memory.limit_in_bytes": 6 * GIB,
                "memory/memory.usage_in_bytes": 5 * GIB,
                "memory/memory.stat": f"active_file 1\ntotal_inactive_file {GIB}\ntotal_active_file {2 * GIB}",
            },
            4,
        ),
        (
            "",
            {"proc/self/limits": f"Max address space {3 * GIB} unlimited", "proc/self/status": "VmSize: 1048576 kB"},
            2,
        ),
    ],
)
def test_free_memory_heeds_every_limit(tmp_path, groups, files, expected):
    assert machine.free_memory(system(tmp_path, groups, MEMINFO | files)) == expected * GIB


def test_free_memory_is_known_on_a_system_without_proc(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=3 * GIB))
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=GIB))
    assert machine.free_memory(tmp_path) == 4 * GIB


def test_a_run_too_large_for_memory_is_refused_before_it_starts(config, out, monkeypatch):
    monkeypatch.setattr(estimate, "free_memory", lambda: 2**20)
    for attempt in (lambda: run(config, out), lambda: ccportfolio.simulate(config)):
        with pytest.raises(InputError, match=r"MiB more memory, and 1\.0 MiB is free.*fewer horizons or levels"):
            attempt()
    assert not out.parent.exists()


def test_the_estimate_counts_migration(monkeypatch):
    ratings, bonds = 20, 4000
    names = [f"R{j}" for j in range(ratings)]
    book = {
        "horizons": ["1y", "2y", "3y", "4y", "5y"],
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2},
        "ratings": {"transitions": [[0.0495] * ratings + [0.01]] * ratings, "names": [*names, "D"]},
        "obligors": [
            {"id": f"b{j}", "sector": "a", "rating": "R3", "ead": 1, "lgd": 0.5, "maturity": 9} for j in range(bonds)
        ],
    }
    plain = ccportfolio.load(book)
    revalued = ccportfolio.load(book | {"migration": {"spreads": dict.fromkeys(names, 0.01)}})
    held = LossModel(revalued).migration
    counted = estimate.memory_bytes(revalued) - estimate.memory_bytes(plain)
    assert held.losses.nbytes + held.revaluation.values.nbytes + held.cuts.nbytes < counted < 5000 * bonds

    monkeypatch.setattr(estimate, "free_memory", lambda: estimate.memory_bytes(plain) + 1)
    estimate.check_memory(plain)
    with pytest.raises(InputError, match=r"exposures \(4,000\) times horizons \(5\) times ratings \(20\)"):
        ccportfolio.simulate(revalued)


def test_long_columns_that_wait_in_a_file_come_back_the_same(config, monkeypatch):
    in_memory = ccportfolio.simulate(config)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 30)
    monkeypatch.setattr(spill, "_LONG", 2)
    monkeypatch.setattr(rows, "PART_ROWS", 2)
    spilled = ccportfolio.simulate(config)
    assert isinstance(spilled.tables["contributions"].parts[-1]["es"], spill.SpilledColumn)
    for name in in_memory.tables:
        assert spilled.table(name).equals(in_memory.table(name))


def test_a_run_too_large_for_the_disk_is_refused_before_it_starts(config, out, earlier, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=GIB))
    with pytest.raises(InputError, match=r"GiB of disk space, and 1\.0 GiB is free.*--out"):
        run(config, out, overwrite=True, changes={"scenarios": 10**8})
    assert contents(out) == earlier
    with pytest.raises(InputError, match="TMPDIR") as refusal:
        ccportfolio.simulate(config, scenarios=10**8)
    assert str(refusal.value).startswith(tempfile.gettempdir())


@pytest.mark.parametrize("sampling", ["auto", "none"])
def test_the_disk_estimates_are_a_little_below_what_is_written(config, out, sampling):
    overrides = ("simulation.scenarios=100000", f"simulation.variance_reduction={sampling}")
    portfolio = ccportfolio.load(config, overrides)
    with pytest.raises(Stop):
        run(config, out, *overrides, watcher=Watcher("Writing"))
    stored = sum(path.stat().st_size for path in out.rglob("*.scenarios"))
    assert 0.99 * stored < estimate.store_bytes(portfolio, 1) <= stored
    run(config, out, *overrides, resume=True)
    written = sum(map(len, contents(out).values()))
    assert 0.25 * written < estimate.output_bytes(portfolio) <= written


def test_scenarios_that_spill_to_the_temporary_folder_are_the_same(config, unbroken, monkeypatch):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 10_000)
    result = ccportfolio.simulate(config)
    assert result.table("standalone") == unbroken["standalone.parquet"]


def test_the_docs_state_every_limit():
    table = (ROOT / "docs/user/operations.md").read_text(encoding="utf-8").partition("## Limits")[2]
    stated = Counter(re.findall(r"\| (\d[^|]*) \|$", table, re.MULTILINE))

    def written(name, value):
        sizes = name.endswith(("_BYTES", "_GROWTH"))
        return size_text(value) if sizes else f"{value:,}".replace("+", "").removesuffix(".0")

    assert stated == Counter(written(name, value) for name, value in vars(limits).items() if name.isupper())
