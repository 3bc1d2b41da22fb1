"""Make format1/run, by `python -m tests.results.make_format1`. Once format 1 has been released, it must stay as it is.

The report is left out: it is large, and is rebuilt from the tables.
"""

import shutil
from pathlib import Path

import ccportfolio
from ccportfolio.results.folder import write_record, write_tables
from ccportfolio.version import FORMAT_VERSION

if __name__ == "__main__":
    assert FORMAT_VERSION == 1, "a later format needs fixtures of its own"
    folder = Path(__file__).parent / "format1" / "run"
    result = ccportfolio.simulate(folder.parent / "portfolio.yaml")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    write_tables(result, folder)
    write_record(result.run, folder)
