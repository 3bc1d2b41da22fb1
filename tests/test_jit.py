"""The compile cache: what keys it, and what happens when it is damaged, full or switched off."""

import errno
import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import caching

from ccportfolio import jit, sources
from ccportfolio.batch import identity
from tests.batch import runs

KERNELS = """
from ccportfolio.jit import inline, kernel

@inline
def twice(x):
    return 2 * x

@kernel(reassociate=True)
def total(values):
    found = 0.0
    for i in range(len(values)):
        found += twice(values[i])
    return found
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import and call a kernel as a new process would. Return its module, whether it compiled, and the notes."""
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_noted", set())
    monkeypatch.setattr(jit, "_left_uncached", [])
    (tmp_path / "kernels.py").write_text(KERNELS)

    def call():
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        module, events, notes = importlib.util.module_from_spec(spec), [], []
        monkeypatch.setitem(sys.modules, "kernels", module)
        spec.loader.exec_module(module)
        with jit.watched(events.append, notes.append):
            assert module.total(np.arange(4.0)) == 12
        assert events in ([], [True, False])
        return module, bool(events), notes

    return call


def test_only_what_asks_is_reassociated(start):
    module, _, _ = start()
    assert "fadd reassoc" in module.total.inspect_llvm(module.total.signatures[0])
    assert "reassoc" not in module.twice.inspect_llvm(module.twice.signatures[0])


@pytest.mark.parametrize(
    ("suffix", "spoil"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: b""),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", lambda content: content[:500] + bytes(500) + content[1000:]),
    ],
)
def test_a_damaged_cache_is_made_again(start, tmp_path, suffix, spoil):
    start()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(spoil(path.read_bytes()))
    assert start()[1:] == (True, [])
    assert start()[1:] == (False, [])


def test_a_full_disk_gives_a_note(start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)
    (note,) = start()[2]
    assert "cannot be cached (No space left on device)" in note and "NUMBA_CACHE_DIR" in note


@pytest.mark.parametrize(
    ("owner", "hook"),
    [
        (caching, "CompileResultCacheImpl"),
        (caching, "FunctionCache"),
        (caching.Cache, "_load_overload"),
    ],
)
def test_a_numba_without_a_private_hook_compiles_without_a_cache(start, tmp_path, monkeypatch, owner, hook):
    start()  # numba itself has now loaded all that it needs
    monkeypatch.delitem(sys.modules, "ccportfolio.kernel_cache")
    with monkeypatch.context() as patch:
        patch.delattr(owner, hook)
        _, compiled, (note,) = start()
    assert compiled and f"cannot be cached (numba {jit.numba.__version__} keeps" in note


def test_an_option_that_numba_has_dropped_is_left_out(start, monkeypatch):
    monkeypatch.setattr(jit, "_NO_COUNTING", {"_no_longer_an_option": False})
    assert start()[1:] == (True, [])


def test_a_run_with_the_compiler_switched_off_is_refused(tmp_path):
    words = "run", runs.write_book(tmp_path), "--out", tmp_path / "out", "--threads", 1
    process = runs.start(*words, env={"NUMBA_DISABLE_JIT": "1"})
    assert process.communicate() == (
        "",
        "error: NUMBA_DISABLE_JIT: it is set, and the simulation can only run compiled. Unset it.\n",
    )
    assert process.returncode == 2 and not (tmp_path / "out").exists()


def test_the_digest_follows_every_form_of_import(tmp_path, monkeypatch):
    texts = {
        "a/top.py": "from ccportfolio.b import (\n    one,  # (a)\n    two as deux,\n)\nfrom .near import x\n",
        "a/near.py": "def f():\n    import ccportfolio.new.far\n    from ..b import Thing\n",
        **dict.fromkeys(["b/__init__.py", "b/one.py", "b/two.py", "new/far.py", "b/unused.py"], ""),
    }

    def digest(changed=""):
        for name, text in texts.items():
            (path := tmp_path / "ccportfolio" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text + "x = 1\n" * (name == changed))
        for cached in (sources._file, sources._read, sources.digest):
            cached.cache_clear()
        return sources.digest("ccportfolio.a.top")

    with monkeypatch.context() as patch:
        patch.setattr(sources, "ROOT", tmp_path)
        ignored = [name for name in texts if digest(name) == digest()]
    digest()
    assert ignored == ["b/unused.py"]


def test_a_checkpoint_depends_on_all_that_makes_its_scenarios():
    covered = sources.dependencies(*identity.SOURCES)
    assert {"ccportfolio.jit", "ccportfolio.copula.block", "ccportfolio.inputs.ratings.curves"} <= set(covered)
    assert not [name for name in covered if name.startswith(("ccportfolio.report", "ccportfolio.cli"))]


def test_after_compile_no_kernel_is_left_and_no_example_compiles():
    """Signatures are compared, since a cache that other tests have filled would hide a missing one."""
    script = """
import gc, pathlib, ccportfolio
from ccportfolio.kernel_cache import Cache
from ccportfolio.cli.compile import compile_kernels

def loaded():
    caches = (each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher")
    return {f"{k.__module__}.{k.__name__}": len(k.signatures) for k in caches if isinstance(k._cache, Cache)}

compile_kernels()
before = loaded()
assert before and all(before.values()), f"No book calls {[name for name in before if not before[name]]}"
for config in [*pathlib.Path("configs").glob("*.yaml"), *pathlib.Path("configs").glob("*/portfolio.yaml")]:
    ccportfolio.simulate(config, scenarios=256)
    assert loaded() == before, (config, loaded().items() - before.items())
"""
    environment = os.environ | {"PYTHONPATH": str(runs.ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=runs.ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
