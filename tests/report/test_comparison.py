import pandas as pd
import pytest

import ccportfolio
from ccportfolio.report import comparison_text
from ccportfolio.report.comparison import Comparison
from ccportfolio.report.comparison_page import FILES, write_comparison


def seeded(seed):
    return {"scenarios": 4096, "seed": seed}


def test_a_run_against_itself_is_unchanged(result, tmp_path):
    pair = Comparison(result, result)
    assert set(pair.measures.verdict) == {"unchanged"} and len(pair.measures) == len(result.risk)
    assert len(pair.settings) == 0
    write_comparison(pair, tmp_path, ("a", "a"))
    assert "is unchanged" in (tmp_path / "comparison.html").read_text(encoding="utf-8")


def test_another_seed_is_mostly_noise_and_another_copula_is_not(run):
    small = {"horizons": ["1y"], "risk": {"levels": [0.99]}}
    runs = [run(range(60), simulation=seeded(seed), **small) for seed in range(24)]
    rows = [Comparison(a, b).headline("es") for a, b in zip(runs[::2], runs[1::2], strict=True)]
    assert sum(row.verdict == "within noise" for row in rows) >= 9  # each is, 19 times in 20
    # The mean square of 12 standard normals is inside these bounds 999 times in 1,000.
    assert 0.16 < sum((row.change / row.change_stderr) ** 2 for row in rows) / 12 < 2.9

    pair = Comparison(runs[0], run(range(60), simulation=seeded(1), copula={"family": "gaussian"}, **small))
    assert (pair.headline("es").verdict, pair.headline("el_analytic").verdict) == ("beyond noise", "unchanged")
    assert " fell by " in comparison_text.meaning(pair)
    assert {"setting": "copula.family", "a": "t", "b": "gaussian"} in pair.settings.to_pylist()


def test_with_one_seed_a_small_change_is_never_called_noise(result, run):
    pair = Comparison(result, run(copula={"family": "t", "nu": 4.001}))
    assert pair.headline("es").verdict == "undecided"
    assert "same seed" in comparison_text.noise(pair)


def test_capital_is_compared_where_var_is_on_an_atom_and_has_no_error(tmp_path):
    def one_loan(ead):
        loan = {"id": "a", "pd": 0.05, "ead": ead, "lgd": 1}
        config = {"copula": {"family": "gaussian"}, "correlation": {"within": 0.2}, "obligors": [loan]}
        return ccportfolio.simulate(config, scenarios=2048, seed=1)

    pair = Comparison(one_loan(100), one_loan(200))
    assert (pair.capital.change, pair.capital.change_stderr) == pytest.approx((95, 0))
    assert pair.capital.verdict == "beyond noise"
    write_comparison(pair, tmp_path, ("a", "b"))


def test_new_departed_and_continuing_obligors_explain_the_whole_change(result, run):
    later = run(range(309, 4, -1))
    pair = Comparison(result, later)
    rows = pair.obligors.to_pandas().set_index("obligor")
    assert set(rows.index[rows.status == "new"]) == {f"loan {i}" for i in range(300, 310)}
    assert set(rows.index[rows.status == "departed"]) == {f"loan {i}" for i in range(5)}
    before, after = (
        r.contributions.query("horizon == 2 and level == 0.99").set_index("obligor") for r in (result, later)
    )
    assert rows.es_change.to_dict() == pytest.approx(after.es.sub(before.es, fill_value=0).to_dict())
    for changes in (pair.turnover.es_change_sum, pair.segments["sector"].to_pandas().es_change):
        assert changes.sum() == pytest.approx(pair.headline("es").change)


def test_runs_are_compared_where_they_overlap(result, run):
    pair = Comparison(
        result, run(horizons=["6m", "1y"], risk={"levels": [0.95, 0.999], "segments": ["rating", "sector"]})
    )
    assert (pair.a.horizon, pair.b.horizon, pair.a.level, pair.b.level) == (0.5, 0.5, 0.95, 0.95)
    assert list(pair.measures.measure) == ["el_analytic", "el", "sd", "var", "es", "ec"]
    assert list(pair.segments) == ["sector"]
    assert "Only B has segments by rating, so those are not compared." in comparison_text.cautions(pair)


def test_runs_with_nothing_in_common_say_so(result, run, tmp_path):
    nobody = [{"id": "acme", "sector": "energy", "pd": 0, "ead": 1, "lgd": 1}]
    other = run(obligors=nobody, horizons=["1y"], currency="EUR", risk={"levels": [0.9], "segments": ["rating"]})
    write_comparison(Comparison(other, result), tmp_path, ("a", "b"))
    page = (tmp_path / "comparison.html").read_text(encoding="utf-8")
    for caution in ("share no horizon", "share no level", "No amount has been converted", "No obligor is in both"):
        assert caution in page
    assert pd.read_parquet(tmp_path / "segment_changes.parquet").empty


def test_the_command_writes_its_files_and_replaces_them_only_when_told(folder, run, tmp_path, command):
    run(range(250)).write(tmp_path / "later")
    arguments = ["compare", folder, tmp_path / "later", "--out", out := tmp_path / "change"]
    status, printed, _ = command(*arguments)
    assert status == 0 and "250 continuing, 0 new, 50 departed" in printed and "\\u" not in printed
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)

    (out / "comparison.html").write_text("mine")
    (out / "notes.txt").write_text("mine")
    status, _, errors = command(*arguments)
    assert status == 2 and "already holds comparison.html. Add --overwrite" in errors
    assert (out / "comparison.html").read_text() == "mine"
    assert command(*arguments, "--overwrite")[0] == 0
    assert (out / "notes.txt").read_text() == "mine" and (out / "comparison.html").stat().st_size > 1000

    status, _, errors = command(*arguments[:-1], out / "notes.txt", "--overwrite")
    assert status == 2 and "this is a file" in errors


def test_the_summary_counts_differences_and_names_the_keys_they_are_under(result, run):
    lines = comparison_text.terminal_lines(Comparison(result, run(copula={"family": "t", "nu": 9})))
    assert any("in settings and inputs, under copula.nu" in line for line in lines)


def test_a_stated_capital_is_what_the_parts_are_ranked_by(run, tmp_path):
    pair = Comparison(run(capital={}), run(range(309, 4, -1), capital={}))
    change = pair.b.capital.value - pair.a.capital.value
    for changes in (pair.turnover.capital_change_sum, pair.segments["sector"].to_pandas().capital_change):
        assert changes.sum() == pytest.approx(change)
    ranked = comparison_text.movers(pair, pair.obligors).capital_change.abs()
    assert ranked.is_monotonic_decreasing
    assert comparison_text.meaning(pair).startswith("Economic capital ")
    write_comparison(pair, tmp_path, ("a", "b"))
    assert "Obligors whose capital moved most" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
