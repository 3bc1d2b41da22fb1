import gzip
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import ccportfolio
from ccportfolio.errors import InputError
from ccportfolio.inputs.ccruncher import import_ccruncher

FEATURES = (Path(__file__).parent / "features.xml").read_text()


def with_transitions(matrix, period):
    names = ("good", "poor", "gone")
    cells = "".join(
        f'<transition from="{a}" to="{b}" value="{matrix[r][s]}"/>'
        for r, a in enumerate(names)
        for s, b in enumerate(names)
    )
    return re.sub("(?s)<dprobs>.*</dprobs>", f'<transitions period="{period}">{cells}</transitions>', FEATURES)


@pytest.fixture
def imported(tmp_path):
    def imported(xml=FEATURES, **defines):
        (tmp_path / "in.xml").write_bytes(xml.encode() if isinstance(xml, str) else xml)
        return import_ccruncher(tmp_path / "in.xml", tmp_path / "out", defines, overwrite=True)

    return imported


def table(result, name):
    return pd.read_csv(result.config.parent / f"{name}.csv", dtype=str, keep_default_na=False, index_col=0)


def contents(result):
    return {path.name: path.read_text() for path in result.config.parent.iterdir()}


def risk(config, scenarios):
    portfolio = ccportfolio.load(config, ["risk.levels=[0.99]"])
    return ccportfolio.simulate(portfolio, scenarios=scenarios, seed=1).risk.set_index("measure")


def test_settings_and_tags_carry_over(imported):
    result = imported(ndf="6")
    portfolio = ccportfolio.load(result.config)
    assert (portfolio.name, portfolio.nu, portfolio.horizons) == ("Every feature", 6.5, (1292 / 365,))
    assert (portfolio.simulation.scenarios, portfolio.simulation.seed) == (20_000, 11)
    np.testing.assert_allclose(portfolio.correlation, [[0.25, -0.03], [-0.03, 0.09]])
    assert portfolio.obligors.id.to_pylist() == ["007", "Total", "lost"]
    assert list(portfolio.segmentations) == ["sector", "rating", "sector_segment", "office"]
    assert table(result, "exposures")["office"].tolist() == ["001", "001", "002", *["unassigned"] * 3]
    assert table(result, "obligors")["lgd"].tolist() == ["beta(0.5,0.5)", "1", "0.5"]
    assert "1 of the assets and 1 of the obligors" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("kind", "factor"),
    [
        ("simple", lambda r, t: 1 / (1 + r * t)),
        ("compound", lambda r, t: (1 + r) ** -t),
        ("continuous", lambda r, t: math.exp(-r * t)),
    ],
)
def test_each_row_is_discounted_from_its_own_date(imported, kind, factor):
    schedules = table(imported(interest=kind, spline="linear", fx="2"), "schedules")
    assert schedules.loc["a", "until"].tolist() == ["2026-02-28", "2028-08-31", "2030-08-31"]
    before = 0.05 + (28 - 181) * (0.10 - 0.05) / (365 - 181)  # the curve's first line, carried back
    assert float(schedules.loc["a", "ead"].iloc[0]) == pytest.approx(4000 * factor(before, 28 / 365.25), rel=1e-12)
    beyond = 0.13 + (1461 - 1095) * 0.01 / 365
    assert float(schedules.loc["d", "ead"]) == pytest.approx(64 * factor(beyond, 4), rel=1e-12)


def test_a_transition_matrix_gives_its_powers(imported):
    for matrix in ([[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0, 0, 1]], [[0.8, 0.15, 0.05], [0, 0.8, 0.2], [0, 0, 1]]):
        curves = table(imported(with_transitions(matrix, 12)), "curves").astype(float)
        np.testing.assert_allclose(curves["730d"], np.linalg.matrix_power(matrix, 2)[:, 2], rtol=1e-9)


@pytest.mark.parametrize(
    ("xml", "defines", "el", "es"),
    [  # CCruncher 2.6.1's values and standard errors, from 9 and 3 million scenarios
        (FEATURES, {}, (110.11, 0.07), (1424.3, 1.6)),
        (
            with_transitions([[0.6, 0.39, 0.01], [0.1, 0.6, 0.3], [0, 0, 1]], 18),  # its root needs regularising
            {"interest": "simple", "spline": "linear"},
            (196.37, 0.17),
            (1709.4, 2.3),
        ),
    ],
    ids=["dprobs", "transitions"],
)
def test_results_agree_with_ccruncher(imported, xml, defines, el, es):
    ours = risk(imported(xml, **defines).config, 400_000)
    assert ours.loc["el_analytic", "value"] == pytest.approx(el[0], abs=3 * el[1])
    assert ours.loc["es", "value"] == pytest.approx(es[0], abs=3 * math.hypot(es[1], ours.loc["es", "stderr"]))


@pytest.mark.parametrize(
    ("name", "scenarios", "el", "es"), [("test100", 100_000, 6374.0, 26193), ("sample", 400_000, 322.28, 1476.5)]
)
def test_ccrunchers_samples_give_its_results(public_data, tmp_path, name, scenarios, el, es):
    ours = risk(import_ccruncher(public_data / "ccruncher" / f"{name}.xml", tmp_path).config, scenarios)["value"]
    assert [ours["el_analytic"], ours["el"], ours["es"]] == pytest.approx([el, el, es], rel=0.01)


@pytest.mark.parametrize(("name", "exposure"), [("01", 1), ("02", 2), ("03", 100), ("04", 1000), ("06", 666)])
def test_ccrunchers_other_samples_run(public_data, tmp_path, name, exposure):
    ours = risk(import_ccruncher(public_data / "ccruncher" / f"test{name}.xml", tmp_path).config, 20_000)
    assert ours.loc["el_analytic", "value"] == pytest.approx(0.1 * exposure, rel=1e-9)
    assert ours.loc["el", "value"] == pytest.approx(0.1 * exposure, abs=4 * ours.loc["el", "stderr"] + 1e-9)
    if name == "03":
        assert ours.loc["sd", "value"] == pytest.approx(binom.std(100, 0.1), abs=4 * ours.loc["sd", "stderr"])


def test_encodings_gzip_and_includes_change_nothing(imported, tmp_path):
    xml = FEATURES.replace("Every", "Évery")
    plain = contents(imported(xml))
    for codec in ("UTF-16", "ISO-8859-1"):
        assert contents(imported(gzip.compress(xml.replace("UTF-8", codec).encode(codec)))) == plain
    section = re.search("(?s)<portfolio>.*</portfolio>", xml)[0]
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "book.xml.gz").write_bytes(gzip.compress(section.encode()))
    assert contents(imported(xml.replace(section, r'<portfolio include="parts\book.xml.gz"/>'))) == plain


DOUBLING = "".join(f'<define name="d{n + 1}" value="$d{n}$d{n}"/>' for n in range(60))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rating="poor" factor', 'rating="por" factor', r'line 69, <obligor> rating: "por" .* Did you mean "poor"'),
        ("$double", "$treble", r'"\$treble" is not defined'),
        ('lgd="50%"', 'lgd="50"', '"50" is not an LGD'),
        ("gamma(4,100)", "gamma(-4,100)", "is not an EAD"),
        ('id="b"', 'id="a"', '"a" is used twice'),
        (' date="01/07/2027"', "", "has no date"),
        ("01/07/2029", "2029-07-01", "Write DD/MM/YYYY"),
        ("01/07/2029", "01/07/2027", "not after the asset's date"),
        ('segment="002"', 'segment="2"', "not a segment"),
        ('t="5Y" value="15%"', 't="3Y" value="15%"', '"good" stop before time.T'),
        ("20.1%", "19%", "below an earlier PD"),
        ("15/08/2029", "15/08/2025", "time.T must be after time.0"),
        ("rng.seed", "seed", 'Did you mean "rng.seed"'),
        ("<data><values", "<data><value", 'does not belong in <data>. Did you mean "values"'),
        ("</ccruncher>", "", "not valid XML"),
        ("<portfolio>", '<portfolio include="in.xml">', "include one another"),
        ("<portfolio>", '<portfolio include="other.xml">', "no such file"),
        ("<ccruncher>", '<!DOCTYPE c [<!ENTITY e SYSTEM "in.xml">]><ccruncher>', 'entity "e" is not expanded'),
        ("<defines>", '<defines><define name="d0" value="1"/>' + DOUBLING, "defines expand beyond the limit"),
    ],
    ids=range(19),
)
def test_a_fault_is_named_and_nothing_is_written(imported, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(FEATURES.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_a_transition_row_must_sum_to_one(imported):
    with pytest.raises(InputError, match=r'"poor" sums to 0\.9\.'):
        imported(with_transitions([[0.9, 0.1, 0], [0.1, 0.7, 0.1], [0, 0, 1]], 12))


def test_what_has_no_effect_is_noted(imported):
    notes = " ".join(imported(FEATURES.replace('lgd="50%"', 'LGD="50%"'), ndff="3").notes)
    assert '"LGD" is not an attribute' in notes
    assert '-D ndff has no effect: the file never uses it. Did you mean "ndf"?' in notes


def test_a_loading_of_one_still_loads(imported):
    assert ccportfolio.load(imported(FEATURES.replace('"30%"', '"100%"')).config).correlation[1, 1] > 0.99999


VALUES = [match.span(1) for match in re.finditer('="([^"]*)"', FEATURES)]
ODD = ["", "0", "-1", "1", "1e300", "99999Y", "-99999M", "31/12/9999", "01/01/0001", "good", "north", "$", "a", "t(0)"]


@given(st.lists(st.tuples(st.sampled_from(VALUES), st.sampled_from(ODD)), min_size=1, max_size=2))
def test_any_values_give_an_import_or_an_input_error(imported, changes):
    xml = FEATURES
    for (start, stop), value in sorted(dict(changes).items(), reverse=True):
        xml = xml[:start] + value + xml[stop:]
    try:
        assert imported(xml).config.is_file()
    except InputError as error:
        assert re.match(r"in\.xml\b", str(error))


def test_the_command_replaces_files_only_when_told(tmp_path):
    source, config = Path(__file__).parent / "features.xml", tmp_path / "portfolio.yaml"
    config.write_text("mine")
    (tmp_path / "other.txt").write_text("mine")
    command = [sys.executable, "-m", "ccportfolio", "import-ccruncher", source, "--out", tmp_path, "-D", "ndf=7"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, config.read_text()) == (2, "mine")
    assert "add --overwrite" in refused.stderr
    done = subprocess.run([*command, "--overwrite"], capture_output=True, text=True, check=True)
    assert "Obligors: 3" in done.stdout and "note: " in done.stderr
    assert "nu: 7.5" in config.read_text()
    assert (tmp_path / "other.txt").read_text() == "mine"
