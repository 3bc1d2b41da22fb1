import shutil

import pytest

from ccportfolio.batch import destination
from tests.batch import runs
from tests.cli.conftest import command  # noqa: F401


@pytest.fixture(autouse=True)
def brief_report(monkeypatch):
    monkeypatch.setattr(destination, "write_report", runs.brief_report)


@pytest.fixture
def config(tmp_path):
    return runs.write_book(tmp_path / "book")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "runs" / "out"


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folders of two unbroken runs: the config as it is, and an earlier one with fewer tables."""
    folder = tmp_path_factory.mktemp("finished")
    config = runs.write_book(folder / "book")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(destination, "write_report", runs.brief_report)
        runs.run(config, folder / "unbroken", threads=1)
        runs.run(config, folder / "earlier", *runs.SHORT, changes={"seed": 1})
    return folder


@pytest.fixture
def unbroken(finished):
    return runs.tables(finished / "unbroken")


@pytest.fixture
def earlier(finished, out):
    """The files of an earlier run, which is put in the folder ``out``."""
    return runs.contents(shutil.copytree(finished / "earlier", out))
