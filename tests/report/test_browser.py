"""The pages in headless Chromium."""

import re

import pandas as pd
import pytest

from ccportfolio.report.comparison import Comparison
from ccportfolio.report.comparison_page import write_comparison

UNITS = {"": 1, "k": 1e3, "m": 1e6, "bn": 1e9}


@pytest.fixture
def visit(browser):
    """Open a file, and afterwards insist that it raised no error or dialog and asked for nothing else."""
    trouble, pages = [], []

    def open_page(path, **options):
        page = browser.new_page(**options)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        own = (path.as_uri(), "data:")
        page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
        page.goto(path.as_uri())
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []


def read_amount(text):
    """Return a written amount, and half a unit of its last digit."""
    whole, decimals, unit = re.fullmatch(r"±? ?([\d,]+)\.?(\d*)\s?(\w*)", text).groups()
    return float(f"{whole.replace(',', '')}.{decimals}") * UNITS[unit], 0.5 * 10.0 ** -len(decimals) * UNITS[unit]


def column(page, table, number):
    return [
        text.strip() for text in page.locator(f"#{table} tbody tr:visible td:nth-child({number})").all_inner_texts()
    ]


def test_the_headline_figures_equal_risk_parquet(visit, folder):
    page, risk = visit(folder / "report.html"), pd.read_parquet(folder / "risk.parquet")
    rows = risk[(risk.horizon == 2) & (risk.level != 0.95)].set_index("measure")
    for measure in ("el_analytic", "var", "es", "ec"):
        card, row = page.locator(f"[data-measure={measure}]"), rows.loc[measure]
        shown, rounding = read_amount(card.locator(".amount").inner_text())
        assert float(card.get_attribute("data-value")) == row.value
        assert abs(shown - row.value) <= rounding <= max(row.stderr / 2, row.value / 2000)
        if measure != "el_analytic":
            error, _ = read_amount(card.locator(".margin").inner_text())
            assert abs(error - row.stderr) <= rounding
            assert rounding >= row.stderr / 40  # no digit that the error cannot support
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_obligors_sort_and_filter(visit, folder):
    page, table = visit(folder / "report.html"), pd.read_parquet(folder / "contributions.parquet")
    rows = table[(table.horizon == 2) & (table.level == 0.99)].set_index("obligor")
    top = rows.loc[(rows.es - rows.el).nlargest(250).index]  # as capital is
    assert column(page, "obligors", 1) == list(top.index[:12])

    exposure = page.locator("#obligors th", has_text="Exposure")
    exposure.click()
    assert list(top.ead[column(page, "obligors", 1)]) == list(top.ead.nlargest(12))
    exposure.press("Enter")
    assert list(top.ead[column(page, "obligors", 1)]) == list(top.ead.nsmallest(12))
    page.locator("#obligors th", has_text="Obligor").click()
    assert column(page, "obligors", 1) == sorted(top.index, key=lambda name: int(name[5:]))[:12]

    page.fill("#obligors input", "银行")
    page.click("#obligors button")
    assert set(column(page, "obligors", 1)) == set(top.index[top.sector == "银行"])


def test_users_text_stays_text(visit, folder, result):
    page = visit(folder / "report.html")
    assert page.title().startswith("</title><script>alert(1)</script>")
    assert set(column(page, "segments_sector", 1)) == set(result.run["model"]["sectors"])
    assert column(page, "stress", 1) == ["../x", "mild", "relief"]
    assert page.locator("script").count() == 1
    assert page.locator("img:not([src^='data:'])").count() == 0


def test_users_text_stays_text_in_the_sections_of_each_feature(visit, full_folder, full):
    page = visit(full_folder / "report.html")
    assert set(column(page, "factors", 1)) == set(full.tail_factors.factor)
    for name in ("deal", "tranche", "group"):
        assert set(column(page, f"{name}s", 1)) == {text.strip() for text in getattr(full, f"{name}s")[name]}
    assert page.locator("script, b, i, u, img:not([src^='data:'])").count() == 1
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")


@pytest.mark.parametrize("which", ["folder", "full_folder"])
def test_the_page_fits_a_phone_and_paper_and_needs_no_script(visit, request, which):
    folder = request.getfixturevalue(which)
    page = visit(folder / "report.html", viewport={"width": 360, "height": 700}, java_script_enabled=False)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert len(column(page, "obligors", 1)) == 12
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, inside its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 688


def test_the_comparison_page(visit, result, run, tmp_path):
    write_comparison(Comparison(result, run(range(2, 303))), tmp_path, ("<b>a", "b"))
    page = visit(tmp_path / "comparison.html", viewport={"width": 360, "height": 700})
    assert set(column(page, "new", 1)) == {"loan 300", "loan 301", "loan 302"}
    assert set(column(page, "departed", 1)) == {"loan 0", "loan 1"}
    assert page.evaluate("document.documentElement.scrollWidth") == 360
