import pytest
import yaml

from ccportfolio import limits
from ccportfolio.inputs import load
from ccportfolio.inputs.config import yaml_text
from ccportfolio.model import Family
from tests.inputs.loading import MODEL, YAML, laws, refusal, said, write

BLOCK = """\
name: Café
copula:
  family: t
  nu: 5
correlation:
  within: 0.2
obligors:
  - id: a
    pd: 1%
    ead: 100
    lgd: 0.5
"""


@pytest.fixture(autouse=True, params=["libyaml", "python"])
def parser(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(yaml_text, "_LOADER", yaml.BaseLoader)


def test_scalars_mean_what_was_typed(tmp_path):
    text = """\
obligors:
  - {id: 0123, sector: x, pd: 1e-4, ead: 2.5e6, lgd: 45%, country: NO}
  - id: 1:30
    sector: x
    pd: 1.0e-2
    ead: 1.234
    lgd: .5
    country: off
  - {id: 1.10, sector: x, pd: 0, ead: 010, lgd: 1, country: None}
risk: {segments: [country]}
"""
    portfolio = load(write(tmp_path, MODEL + text))
    assert portfolio.obligors.id.to_pylist() == ["0123", "1:30", "1.10"]
    assert list(portfolio.obligors.pd) == [0.0001, 0.01, 0]
    assert list(portfolio.steps.ead.a) == [2_500_000, 1.234, 10]
    assert portfolio.segmentations["country"].labels == ("NO", "None", "off")


def test_a_key_given_twice_is_listed_with_the_other_faults(tmp_path):
    message = refusal(write(tmp_path, YAML + "copula: {family: gaussian}\nhorizons: [soon]\n"))
    assert 'portfolio.yaml, line 6: the key "copula" is given twice (first on line 1)' in message
    assert 'line 7, horizons[0]: "soon" is not a time' in message


@pytest.mark.parametrize("cells", ["ead: 100, lgd: beta(2, 3)", "lgd: beta(2,3), ead: 100"])
def test_a_distribution_needs_no_quotes_between_braces(tmp_path, cells):
    portfolio = load(write(tmp_path, YAML.replace("ead: 100, lgd: 0.5", cells)))
    assert laws(portfolio.steps.lgd) == [(Family.BETA, 2, 3)]
    assert laws(portfolio.steps.ead) == [(Family.FIXED, 100, 0)]


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("ead: 100", "ead: 1,000", "a comma ends a value"),
        ("lgd: 0.5", "lgd: 0,5", "a comma ends a value"),
        ("id: a", "id: Acme, Inc", "a comma ends a value"),
        ("id: a", "id: Acme, Inc ", "a comma ends a value"),
        ("nu: 5", "nu:5", "Put a space after"),
        ("lgd: 0.5", "lgd: beta(2", "cut short"),
        ("obligors:", "risk: {thresholds: [1,000,000]}\nobligors:", '"1,000" is two values'),
        ("obligors:", "---\nobligors:", "a second document"),
        ("nu: 5", "nu: !!python/name:os.getcwd x", "is not supported"),
        ("nu: 5", "nu: *five", "has no finished anchor"),
        ("nu: 5}", "nu: 5", 'line 2: "correlation: {within: 0.2, between: 0.05}" is not valid YAML'),
        ("nu: 5", "[nu]: 5", "a key must be plain text"),
    ],
)
def test_slips_are_refused(tmp_path, before, after, expected):
    assert expected in refusal(write(tmp_path, YAML.replace(before, after)))


def test_an_empty_value_between_braces_is_no_slip(tmp_path):
    assert load(write(tmp_path, YAML.replace("rating: A,", "rating: A, pd: , country: ~,"))).obligors.rating[0] == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "portfolio.yaml"
    path.write_bytes(BLOCK.replace("\n", "\r\n").encode(encoding))
    portfolio = load(path)
    assert portfolio.name == "Café"
    assert ("Windows-1252" in said(portfolio)) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        BLOCK.replace("\n  ", "\n\t"),
        BLOCK.replace("  ", "\t"),
        BLOCK.replace("  ", "\xa0\xa0"),
        BLOCK.replace(": ", ":\xa0"),
        BLOCK.replace(": ", ":\t"),
        "---\n" + BLOCK + "...\n",
    ],
)
def test_tabs_and_other_blanks(tmp_path, text):
    portfolio = load(write(tmp_path, text))
    assert (portfolio.nu, portfolio.obligors.pd[0], portfolio.steps.lgd.a[0]) == (5, 0.01, 0.5)


def test_tabs_whose_width_matters_are_refused(tmp_path):
    assert "tabs and spaces are mixed" in refusal(write(tmp_path, "ratings:\n    A:\n\tpd: 1%\n"))


def test_anchors_and_merge_keys(tmp_path):
    text = "obligors:\n  - &loan {id: a, sector: x, rating: A, ead: 100, lgd: 0.5}\n  - {<<: *loan, id: b, ead: 7}\n"
    assert list(load(write(tmp_path, MODEL + text)).steps.ead.a) == [100, 7]


def test_limits(tmp_path):
    assert f"limit of {limits.YAML_DEPTH} levels" in refusal(write(tmp_path, "a: " + "[" * 2000 + "]" * 2000))
    chain = "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(100))
    assert f"limit of {limits.YAML_DEPTH} levels" in refusal(write(tmp_path, "a0: &a0 x\n" + chain))
    doubling = "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
    assert "with aliases expanded" in refusal(write(tmp_path, "a0: &a0 x\n" + doubling))
    assert "no finished anchor" in refusal(write(tmp_path, "a: &a [*a]"))
    (tmp_path / "large.yaml").write_bytes(b"#" * (limits.YAML_BYTES + 1))
    assert "limit of 16 MiB" in refusal(tmp_path / "large.yaml")


@pytest.mark.parametrize(("text", "expected"), [("", "holds nothing"), ("- a\n", "holds a list"), ("hi", 'holds "hi"')])
def test_a_file_that_is_no_config(tmp_path, text, expected):
    assert expected in refusal(write(tmp_path, text))


def test_the_limit_of_values_leaves_room_for_500_sectors_inline(tmp_path):
    rows = "".join(f"    - [{'0.1, ' * r}0.3{', 0.1' * (499 - r)}]\n" for r in range(500))
    names = ", ".join(["x", *(f"s{r}" for r in range(499))])
    text = YAML.replace(
        "correlation: {within: 0.2, between: 0.05}", f"sectors: [{names}]\ncorrelation:\n  matrix:\n{rows}"
    )
    assert len(load(write(tmp_path, text)).sectors) == 500
    aliases = f"a: &a [{'1, ' * 1000}]\nb: [{'*a, ' * 300}]"
    assert "more values than the limit of 300,000" in refusal(write(tmp_path, aliases))
