"""From a file or a dict, with its includes and overrides, to one tree."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, printable, quote
from ccportfolio.inputs import files
from ccportfolio.inputs.config.fields import describe, whole
from ccportfolio.inputs.config.fits import replacement_warnings, with_fit_from_comments
from ccportfolio.inputs.config.merge import assign, merge
from ccportfolio.inputs.config.schema import VERSION
from ccportfolio.inputs.config.tree import Origin, Text, from_python, located, place
from ccportfolio.inputs.config.yaml_text import parse_yaml
from ccportfolio.version import VERSION as RELEASE

_TABLE_SUFFIXES = (".csv", ".xlsx", ".xlsb", ".xls", ".ods", ".parquet")


def locate(name: Text) -> tuple[Path, str]:
    """Return the file that ``name`` means, and its name as seen from the main config."""
    if re.search("[\0\ud800-\udc7f\udd00-\udfff]", name):
        raise InputError(f"{name.origin.name}: {quote(name)} is not a file name.")
    origin, written = name.origin, os.path.expanduser(name.strip())
    if "\\" in written and not os.path.exists(origin.folder / written):
        written = written.replace("\\", "/")  # written on Windows
    path = origin.folder / written
    if origin.command_line and not os.path.exists(path) and os.path.exists(written):
        path = Path(written)
    return path, (origin.prefix / written if name[:1] != "~" else PurePath(name)).as_posix()


class Included(NamedTuple):
    name: Text
    tree: dict[str, Any]


class ConfigReader:
    """Reads a config's files, and keeps their hashes and what was assumed of them."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.hashes: dict[str, str] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.included: dict[int, Included] = {}  # by the id of the name, as the config has it
        self._files = self._bytes = self._nodes = 0

    def read(self, source: Any, overrides: Iterable[str]) -> tuple[dict[str, Any], Origin]:
        if isinstance(source, Mapping):
            origin = Origin("config")
            tree = self._with_includes(from_python(source, origin), origin, {})
        elif isinstance(source, str | os.PathLike):
            path = Path(source)
            if path.suffix.lower() in _TABLE_SUFFIXES:
                raise InputError(f"{printable(str(path))}: this is a table. Give the YAML config that names it.")
            if path.suffix.lower() == ".xml":
                raise InputError(
                    f"{printable(str(path))}: this is XML. Convert it with `ccportfolio import-ccruncher`."
                )
            origin = Origin(printable(path.name), path.parent)
            tree = self._file(path, origin, {})
        else:
            raise InputError(f"A config is a file name or a dict, not a {type(source).__name__}.")
        for override in [overrides] if isinstance(overrides, str) else overrides:
            with self.faults.collecting():
                tree = self._override(tree, str(override), Origin("--set", origin.folder, command_line=True))
        return tree, origin

    def _file(self, path: Path, origin: Origin, chain: dict[str, str]) -> dict[str, Any]:
        data = files.read_bytes(path, limits.YAML_BYTES)
        self._files, self._bytes = self._files + 1, self._bytes + len(data)
        if self._files > limits.INCLUDE_FILES or self._bytes > limits.YAML_BYTES:
            raise InputError(
                f"{origin.name}: the includes come to more than the limit of {limits.INCLUDE_FILES} files, "
                f"or of {files.size_text(limits.YAML_BYTES)}. Include each file once."
            )
        self.hashes[origin.name] = hashlib.sha256(data).hexdigest()
        text = files.to_utf8(data, origin.name, None, self.notes).decode()
        tree = self._parse(text, origin)
        if tree is None and chain:
            return {}
        if not isinstance(tree, dict):
            raise InputError(
                f"{origin.name}: it holds {'nothing' if tree is None else describe(tree)}, not keys such as copula "
                "and obligors. `ccportfolio init DIR` writes a config to start from."
            )
        tree = with_fit_from_comments(tree, text, origin.name)
        return self._with_includes(tree, origin, chain | {os.path.realpath(path): origin.name})

    def _parse(self, text: str, origin: Origin) -> Any:
        document = parse_yaml(text, origin, self._nodes)
        self._nodes = document.nodes
        with self.faults.collecting():
            document.faults.check()
        return document.tree

    def _with_includes(self, tree: dict[str, Any], origin: Origin, chain: dict[str, str]) -> dict[str, Any]:
        check_version(tree, origin)
        merged: dict[str, Any] = {}
        for included in self._includes(tree, origin, chain):
            merged = self._merge(merged, included)
        return self._merge(merged, {key: value for key, value in tree.items() if key != "include"})

    def _merge(self, below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
        self.warnings += replacement_warnings(below, above)
        return dict(merge(below, above))

    def _includes(self, tree: dict[str, Any], origin: Origin, chain: dict[str, str]) -> list[dict[str, Any]]:
        names, where, trees = tree.get("include") or [], place(tree, ["include"], origin), []
        for name in names if isinstance(names, list) else [names]:
            if not (isinstance(name, Text) and name.strip()):
                raise InputError(f"{where}: {describe(name)} is not a file name. Write include: [model.yaml].")
            path, shown = locate(name)
            if not os.path.isfile(path):
                with located(where):
                    files.read_bytes(path, limits.YAML_BYTES)  # says what is wrong with it
            if os.path.realpath(path) in chain:
                circle = printable(" -> ".join([*chain.values(), shown]))
                raise InputError(f"{where}: the includes form a cycle: {circle}. Remove one of them.")
            if len(chain) > limits.INCLUDE_DEPTH:
                raise InputError(f"{where}: includes are nested deeper than the limit of {limits.INCLUDE_DEPTH}.")
            trees.append(self._file(path, Origin(printable(shown), path.parent, PurePath(shown).parent), chain))
            self.included[id(name)] = Included(name, trees[-1])
        return trees

    def _override(self, tree: dict[str, Any], override: str, origin: Origin) -> dict[str, Any]:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set {quote(override)}: write KEY.PATH=VALUE, such as copula.nu=5.")
        # Only a list, a map or quoted text is YAML, so that a name may hold "#" or ": ".
        if not (text := text.strip()):  # often a shell variable that was not set
            raise InputError(f"--set {quote(override)}: the value is empty. Write null to remove the key.")
        plain = text[:1] not in "[{\"'" and text not in ("null", "~")
        where = f"--set {printable(key[:60])}"
        value = Text.at(text, origin) if plain else self._parse(text, origin)
        return self.changed(tree, key, value, origin, where)

    def changed(self, tree: dict[str, Any], key: str, value: Any, origin: Origin, where: str) -> dict[str, Any]:
        """Return ``tree`` with one key set. Setting `include` lays those files on top."""
        if key.strip() == "include":
            for included in self._includes({"include": value}, origin, {}):
                tree = self._merge(tree, included)
            return tree
        with located(where):
            tree = assign(tree, key, value, origin)
        check_version(tree, origin)
        return tree


def check_version(tree: dict[str, Any], origin: Origin) -> None:
    """Refuse a later format before anything else, since its keys may be unknown here."""
    if tree.get("version") is None:
        return
    with located(place(tree, ["version"], origin)):
        if (version := whole(1, 2**62)(tree["version"])) > VERSION:
            raise InputError(
                f"this config is of format version {version}, but ccportfolio {RELEASE} reads only version "
                f"{VERSION}. Upgrade ccportfolio."
            )
