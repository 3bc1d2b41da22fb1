"""Figures that were worked out elsewhere."""

import numpy as np
import pytest

from tests.oracles import published
from tests.oracles.exact import ExactBook, Group, Sector
from tests.validation.checks import Z, figure, run


def identical_obligors(obligors, pd, rho, nu, **risk):
    return ExactBook([Sector([Group(obligors, 1, pd)], (np.sqrt(rho),))], nu).config(risk=risk)


@pytest.mark.parametrize("case", published.QRM_PRINTED, ids=str)
def test_quantiles_of_the_qrm_table(case):
    risk = run(identical_obligors(published.QRM_OBLIGORS, *case, levels=[0.95, 0.99]), 20_000).risk
    for level, exact, printed in zip((0.95, 0.99), published.QRM_EXACT[case], published.QRM_PRINTED[case], strict=True):
        var = figure(risk, "var", level=level)
        assert abs(var.value - exact) <= Z * var.stderr + 1  # one default is the grain of the loss
        assert abs(var.value - printed) <= 0.04 * printed + Z * var.stderr + 1
        assert var.stderr <= 0.005 * exact + 0.5


@pytest.mark.parametrize(("nu", "exact"), published.RARE_EVENTS.items())
def test_rare_events_come_out_within_three_percent(nu, exact):
    obligors, pd, rho, defaults = published.rare_event(nu)
    scenarios = 1_000_000 if exact < 1e-7 else 250_000
    risk = run(identical_obligors(obligors, pd, rho, nu, thresholds=[defaults]), scenarios).risk
    found = figure(risk, "exceedance")
    assert found.value == pytest.approx(exact, rel=0.03)
    assert abs(found.value - exact) <= Z * found.stderr + 2e-4 * exact  # the exact value has four digits


def test_lending_club_shortfall(public_data):
    es = figure(run(public_data / "lending_club.yaml", 50_000).risk, "es", level=0.999)
    assert abs(es.value - 4.38e7) <= Z * es.stderr + 0.005e7  # the exact value has three digits
    assert es.stderr < 0.002 * es.value
