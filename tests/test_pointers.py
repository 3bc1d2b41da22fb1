"""The docs lead to the code: each formula names its function, and each file and name that a page cites exists."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "ccportfolio"
METHOD_PAGES = sorted((ROOT / "docs" / "validator").glob("*.md"))
CODE_PAGES = [*METHOD_PAGES, ROOT / "docs" / "architecture.md", ROOT / "CONTRIBUTING.md"]
SOURCES = [path for folder in ("ccportfolio", "tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]

QUOTED = re.compile(r"`([^`\n]+)`")
NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*")
FILE = re.compile(r"[\w./]+\.py|(\w+/)+")
OTHER_FILE = re.compile(r".*\.(json|parquet|yaml|csv|md|html|toml|txt|xlsx)")
POINTER = re.compile(r"((?:`[\w.]+`(?:,| and)?\s+)+)in\s+`([\w/]+\.py)`")  # `a`, `b` and `c` in `folder/file.py`
TABLE_ROW = re.compile(r"\| ((?:`[\w.]+`(?:, )?)+) \| `([\w/]+\.py)` \|")  # | `a`, `b` | `folder/file.py` |
NOT_OURS = {"mypy", "tail_spread"}  # a tool, and an example of a new measure
FENCED = re.compile(r"^```(\w*)\n.*?^```", re.S | re.M)


def paragraphs(page):
    """A fenced formula becomes an indented one, and other fenced blocks are dropped."""
    text = FENCED.sub(lambda block: "    " + block[0].splitlines()[1] if block[1] == "text" else "", read(page))
    return [paragraph.strip("\n") for paragraph in text.split("\n\n")]


@cache
def read(path):
    return path.read_text(encoding="utf-8")


@cache
def words(path):
    return set(re.findall(r"\w+", read(path)))


def defined(body):
    """The functions, classes and constants of a module, and its classes' members as Class.member."""
    names = set()
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        if isinstance(node, ast.ClassDef):
            names |= {f"{node.name}.{member}" for member in defined(node.body)}
        if isinstance(node, ast.Assign | ast.AnnAssign):
            stored = [each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]
            names |= {each.id for each in stored}
    return names


def files_named(cited):
    """A page may leave out the first folders of a path."""
    ending = "/" + cited.removeprefix("../")
    if cited.endswith("/"):
        return [path for path in SOURCES if ending in "/" + path.relative_to(ROOT).as_posix()]
    return [path for path in SOURCES if path.as_posix().endswith(ending)]


def names_in(text):
    quoted = QUOTED.findall(text)
    return [
        each for each in quoted if NAME.fullmatch(each) and not (FILE.fullmatch(each) or OTHER_FILE.fullmatch(each))
    ]


@pytest.mark.parametrize("page", METHOD_PAGES, ids=lambda page: page.name)
def test_each_formula_has_a_pointer_before_the_next_heading(page):
    waiting = []
    for paragraph in [*paragraphs(page), "# The end"]:
        if paragraph.startswith("    "):
            waiting.append(paragraph)
        elif paragraph.startswith("Code:") and POINTER.search(paragraph):
            waiting = []
        elif paragraph.startswith("#"):
            assert not waiting


@pytest.mark.parametrize("page", METHOD_PAGES, ids=lambda page: page.name)
def test_a_pointer_names_what_its_files_hold(page):
    for paragraph in paragraphs(page):
        if not paragraph.startswith("Code:"):
            continue
        pointers = POINTER.findall(paragraph)
        assert pointers, f"It names no function: {paragraph}"
        for names, file in pointers:
            assert set(names_in(names)) <= defined(ast.parse(read(PACKAGE / file)).body), file
        in_its_files = set().union(*(words(PACKAGE / file) for _, file in pointers))
        for name in names_in(paragraph):
            assert set(name.split(".")) <= in_its_files, paragraph


@pytest.mark.parametrize("page", CODE_PAGES, ids=lambda page: page.name)
def test_each_file_and_name_exists(page):
    text = "\n\n".join(paragraphs(page))
    assert [cited for cited in QUOTED.findall(text) if FILE.fullmatch(cited) and not files_named(cited)] == []
    known = set().union(*(words(path) for path in SOURCES), *(path.relative_to(ROOT).parts for path in SOURCES))
    assert [name for name in names_in(text) if not set(name.split(".")) <= known | NOT_OURS] == []


def test_the_architecture_puts_each_object_in_its_file():
    rows = TABLE_ROW.findall(read(ROOT / "docs" / "architecture.md"))
    assert rows
    for names, file in rows:
        assert set(names_in(names)) <= defined(ast.parse(read(PACKAGE / file)).body), file
