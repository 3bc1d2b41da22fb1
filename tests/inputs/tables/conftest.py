import pytest

from ccportfolio.errors import Faults
from ccportfolio.inputs.tables import TableOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file book.csv."""

    def read(content, expected=(), **options):
        path = tmp_path / "book.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options), expected=expected)

    return read


@pytest.fixture(scope="session")
def checked():
    """Call a method of a table that takes faults, and raise any that it finds."""

    def checked(method, *arguments, **keywords):
        faults = Faults()
        values = method(*arguments, faults, **keywords)
        faults.check()
        return values

    return checked
