"""The manual's links lead somewhere, and it names every key, command, flag and public function."""

import re
from pathlib import Path

import pytest
import typer

import ccportfolio
from ccportfolio import calibration
from ccportfolio.cli.app import app
from ccportfolio.inputs.config.schema import json_schema
from ccportfolio.report import Plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
USER_PAGES = sorted((ROOT / "docs" / "user").glob("*.md"))
FENCED = re.compile(r"^```.*?^```", re.S | re.M)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]|²", "", heading.lower()).replace(" ", "-") for heading in headings}


def words_in_code(pages):
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = FENCED.findall(text) + re.findall(r"`[^`]+`", FENCED.sub("", text))
    return set(re.findall(r"[\w-]+", " ".join(code)))


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", {})
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from keys_of(part)


def names_of(command):
    """Yield the long flags of a command, and the names and flags of those under it."""
    for parameter in command.params:
        yield from (flag for flag in parameter.opts if flag.startswith("--"))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield name
        yield from names_of(subcommand)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = {ROOT / link for link in links(ROOT / "README.md")}
    assert set(PAGES[1:]) - listed == set()


def test_every_key_of_the_config_is_in_the_manual():
    assert set(keys_of(json_schema())) - words_in_code(USER_PAGES) == set()


def test_every_top_level_key_is_in_the_table_of_keys():
    table = prose(ROOT / "docs/user/config.md").partition("## Keys")[2].partition("\n## ")[0]
    assert set(json_schema()["properties"]) - set(re.findall(r"`(\w+)`", table)) == set()


def test_every_command_and_flag_is_in_the_manual():
    assert set(names_of(typer.main.get_command(app))) - words_in_code(USER_PAGES) == set()


def test_every_public_function_is_in_the_manual():
    fits = [name for name in calibration.__all__ if name.startswith("fit_")]
    assert {*ccportfolio.__all__, *fits} - words_in_code([ROOT / "docs/user/python.md"]) == set()
    charts = {name for name in dir(Plots) if name.startswith("plot_")}
    assert charts - words_in_code([ROOT / "docs/user/report.md"]) == set()
