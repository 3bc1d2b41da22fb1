"""Importance sampling: its weights against a plain twin and closed forms, and the tails that its plans serve."""

import numpy as np
import pytest
from scipy import stats

import ccportfolio
from ccportfolio.engine import streams
from ccportfolio.engine.case import Case
from ccportfolio.engine.importance import fit, mixture_fit
from ccportfolio.engine.importance.plan import Planner
from ccportfolio.engine.importance.tilt_kernels import CELL_PROBABILITIES, SCORE_EDGES
from ccportfolio.engine.sampling import SCRAMBLINGS
from tests.oracles.models import GAUSSIAN, T5, table


def case_of(config):
    return Case.of(ccportfolio.load({"horizons": [1], "risk": {"levels": [0.999]}} | config), seed=1)


def two_sectors(*rows):
    obligors = table("id sector count pd ead lgd", *rows)
    matrix = {"matrix": [[0.3, 0], [0, 0.3]]}
    return case_of({"copula": GAUSSIAN, "sectors": ["a", "b"], "correlation": matrix, "obligors": obligors})


def lumpy(ead=40):
    obligors = table(
        "id parent sector count pd ead lgd",
        ("pool", None, "a", 100, 0.01, 1, 0.5),
        ("alone", None, "a", 1, 0.002, ead, "beta(2,3)"),
        ("copies", None, "b", 4, 0.003, "lognormal(2.5,0.5)", "beta(2,2)"),
        ("parent", "g", "a", 1, 0.002, 25, "beta(3,2)"),
        ("children", "g", "b", 3, 0.004, 10, 0.6),
    )
    groups = {"column": "parent", "correlation": 0.5}
    config = {"copula": T5, "correlation": {"within": 0.2, "between": 0.1}, "obligors": obligors, "groups": groups}
    return case_of(config | {"risk": {"levels": [0.99, 0.9999]}})


def joined_lumpy():
    case = lumpy()
    return case.with_plan(case.plan.joined(lumpy(ead=400).plan).joined(case.planner.plan_showing(np.array([0]))))


def scores_drawn(tilt, keys, forced, member, label):
    """The normal scores of one member's EAD or LGD, as the scenario loop gets them."""
    bits = streams.forks(streams.forks(keys, streams.SEVERITY + tilt.members.position[member]), label)
    scores = stats.norm.ppf(((bits >> 11) | 1) * 2.0**-53)
    for scenario in np.flatnonzero(forced.scores.entry[member] >= 0):
        entry = forced.scores.entry[member, scenario]
        for own_label, score in zip(forced.scores.label[entry], forced.scores.score[entry], strict=True):
            if own_label == label:
                scores[scenario] = score
    return scores


def twin_log_density(tilt, keys, draws, forced):
    """log Λ = Σ over names of log((1 + Σ c r over the events that happen) / (1 + Σ c p)), as [tilt, scenario]."""
    names = tilt.names
    probits = tilt.events.probits(draws)
    pds = stats.norm.cdf(probits)
    theta = tilt.thetas(pds, draws)
    e = tilt.members.idiosyncratic(keys, forced.overrides)
    log_density = np.zeros(theta.shape)
    for name, copies in enumerate(names.copies):
        for copy in range(copies):
            numerator = np.ones(theta.shape)
            denominator = np.ones(theta.shape)
            for event in range(names.first_event[name], names.first_event[name + 1]):
                c = names.strength[event, theta]
                for member in names.first_member[event] + copy + np.arange(names.members[event]):
                    r = np.ones(theta.shape)
                    for variable in names.variable[event][names.variable[event] >= 0]:
                        scores = scores_drawn(tilt, keys, forced, member, names.label[variable])
                        r *= names.ratio[variable, theta, np.searchsorted(SCORE_EDGES, scores) - 1]
                    numerator += c * r * (e[member] <= probits[event])
                    denominator += c * pds[event]
            log_density += np.log(numerator / denominator)
    return log_density


def assert_mean(values, exact):
    means = values.reshape(-1, SCRAMBLINGS).mean(axis=0)
    stderr = means.std(ddof=1) / np.sqrt(SCRAMBLINGS)
    assert stderr < 0.05 * abs(exact)
    assert means.mean() == pytest.approx(exact, abs=4 * stderr)


def tail_probability(case, loss, scenarios=2**14):
    chunk = case.simulator.simulate(np.arange(scenarios))
    return chunk.weight * (chunk.loss[-1, 0] > loss)


def pool_tail(count, pd, defaults, r2=0.3):
    """P(more than this many defaults), by quadrature."""
    z = np.linspace(-9, 9, 1801)
    p = stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(r2) * z) / np.sqrt(1 - r2))
    return np.trapezoid(stats.binom.sf(defaults, count, p) * stats.norm.pdf(z), z)


@pytest.mark.parametrize("make", [lumpy, joined_lumpy])
def test_the_tilts_density_equals_its_plain_twin_in_every_scenario(make):
    case = make()
    tilt = case.tilt
    drawn = case.sampler.draw(np.arange(1500))
    found = tilt.draw(drawn.keys, drawn.draws, drawn.tilt, weigh=True)
    assert tilt.names.copies.max() > 1 and tilt.names.members.max() > 1 and tilt.names.variable.shape[1] == 2
    assert np.abs(found.log_density).max() > 3
    assert tilt.names.ratio @ CELL_PROBABILITIES == pytest.approx(1)
    assert found.log_density == pytest.approx(twin_log_density(tilt, drawn.keys, drawn.draws, found.forced), abs=1e-8)


@pytest.mark.parametrize("make", [lumpy, joined_lumpy])
def test_tilted_scenarios_weigh_up_to_the_exact_expected_loss(make):
    case = make()
    chunk = case.simulator.simulate(np.arange(2**16))
    exact = 100 * 0.01 * 0.5 + 0.002 * 40 * 0.4 + 4 * 0.003 * np.exp(2.625) * 0.5 + 0.002 * 25 * 0.6 + 3 * 0.004 * 6
    assert chunk.weight.max() <= case.plan.greatest_weight <= 4
    assert_mean(chunk.weight, 1)
    assert_mean(chunk.weight * chunk.loss[-1, 0], exact)


def test_a_tilt_raises_no_weight_far_above_that_of_the_factors_alone():
    case = lumpy()
    scenarios = np.arange(2**14)
    ratio = case.simulator.simulate(scenarios).weight / case.sampler.draw(scenarios).weights()
    assert 2 < ratio.max() < 20


def test_both_causes_of_a_tail_have_light_weights():
    rows = [("long", 200, 0.01, 1, 1), ("short", 150, 0.002, 2, 1), ("large", 1, 0.001, 50, 1)]
    weights = [{"obligor": row[0], "factor": "f", "weight": 1 if row[0] == "long" else -1} for row in rows]
    factors = {"names": ["f"], "weights": weights, "r2": 0.6}
    case = case_of({"copula": T5, "factors": factors, "obligors": table("id count pd ead lgd", *rows)})
    in_tail = tail_probability(case, 174.5, 2**16)  # VaR is 175
    assert in_tail.max() < 0.01 * in_tail.sum()
    assert in_tail.mean() == pytest.approx(0.001, rel=0.05)


def test_a_fit_that_misses_a_cause_is_refitted(monkeypatch):
    def keep_one_shift_the_first_time(mixture, pilot):
        monkeypatch.setattr(fit, "pruned", mixture_fit.pruned)
        return mixture.only(np.array([0, 1]))

    monkeypatch.setattr(fit, "pruned", keep_one_shift_the_first_time)
    shifts = two_sectors(("a", "a", 5000, 0.01, 1, 1), ("b", "b", 5000, 0.01, 1, 1)).plan.mixture.shifts
    assert (shifts[:, 1:].min(axis=0) < -2.5).all()


def test_a_joined_plan_serves_the_tails_of_both():
    first = two_sectors(("a", "a", 200, 0.01, 1, 1))
    second = two_sectors(("b", "b", 200, 0.01, 1, 1), ("unused", "a", 1, 0.01, 0, 1))
    for case, other in (first, second), (second, first):
        assert_mean(tail_probability(case.with_plan(other.plan.joined(case.plan)), 50), pool_tail(200, 0.01, 50))
    assert first.plan.joined(first.plan) is first.plan


def test_a_plan_can_show_a_name_that_hardly_ever_defaults():
    case = two_sectors(("pool", "a", 300, 0.01, 1, 1), ("safe", "b", 1, 1e-5, 0.5, 1))
    chunk = case.with_plan(case.planner.plan_showing(np.array([1]))).simulator.simulate(np.arange(2**14))
    loss = chunk.loss[-1, 0]
    in_tail_with_it = (loss > 70) & (loss % 1 == 0.5)
    assert in_tail_with_it.mean() > 0.03
    assert_mean(chunk.weight * in_tail_with_it, 1e-5 * pool_tail(300, 0.01, 69))


def test_a_plan_can_be_aimed_at_a_given_loss():
    case = two_sectors(("pool", "a", 200, 0.01, 1, 1))
    planner = Planner(case.model, case.losses, case.factor_map, tilting=True, thresholds=[170])
    assert_mean(tail_probability(case.with_plan(planner.plan), 170), pool_tail(200, 0.01, 170))


def test_a_name_that_loses_in_good_years_gets_scenarios_there():
    rows = [("pool", 1, 100, 0.01, 1, 1), ("opposed", -1, 1, 0.0002, 20, 1), ("large", 1, 1, 0.002, 30, 1)]
    weights = [{"obligor": row[0], "factor": "f", "weight": row[1]} for row in rows[:2]]
    weights.append({"obligor": "large", "factor": "other", "weight": 1})
    obligors = table("id count pd ead lgd", *((row[0], *row[2:]) for row in rows))
    factors = {"names": ["f", "other"], "weights": weights, "r2": 0.5}
    case = case_of({"copula": GAUSSIAN, "factors": factors, "obligors": obligors})
    f = case.sampler.draw(np.arange(4096)).draws.factors[0]
    assert np.mean(f > 2) > 0.025  # the model's own share, of a quarter of the scenarios, is 0.006
