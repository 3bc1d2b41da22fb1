"""The folder of a command that works on a finished run."""

from collections.abc import Sequence
from pathlib import Path

from ccportfolio.errors import InputError, printable
from ccportfolio.files import writing_to
from ccportfolio.results.folder import RECORD


def check_folder_beside(folder: Path, work: str, files: Sequence[str], overwrite: bool, how_to_overwrite: str) -> None:
    """Refuse a folder that cannot take these files of the ``work``. Other files in it are never touched."""
    name = printable(str(folder))
    with writing_to(folder):
        for path in (folder, *folder.parents):
            if path.exists() and not path.is_dir():
                raise InputError(f"{printable(str(path))}: this is a file. Give a folder for the {work}.")
        if (folder / RECORD).exists():
            raise InputError(f"{name}: this is a run's folder, which is never changed. Choose another folder.")
        if not overwrite and (taken := [file for file in files if (folder / file).exists()]):
            raise InputError(f"{name}: it already holds {taken[0]}. Add {how_to_overwrite}, or choose another folder.")
