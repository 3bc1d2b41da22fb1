import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccportfolio.charts.numbers import Unit, amount, error_of, percent, signed, supported
from ccportfolio.report.tables import Scale
from ccportfolio.report.view import share


@pytest.mark.parametrize(
    ("value", "stderr", "written", "error"),
    [
        (43.8123, 0.04, "43.81", "0.04"),
        (43.8123, 0.012, "43.812", "0.012"),
        (43.8123, 3, "44", "3"),
        (6374.2, 36, "6,370", "40"),
        (43.81234567, 1e-6, "43.812", "0.001"),
        (100, 0, "100", "0"),
        (100, 1e-14, "100", "0"),
        (500, 3000, "500", "3,000"),
        (-0.001, 0.5, "0.00", "0.50"),
        (-0.5, 0, "−0.5", "0"),
        (4.382e-18, 0, "4.382×10⁻¹⁸", "0"),
        (12.3456, math.nan, "12.35", "–"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, stderr, written, error):
    assert (supported(value, stderr), error_of(value, stderr)) == (written, error)


@given(st.floats(1e-4, 1e12), st.floats(1e-4, 10))
def test_rounding_moves_a_figure_by_less_than_half_its_error(value, relative):
    written = float(supported(value, relative * value).replace(",", ""))
    assert abs(written - value) <= 0.5001 * relative * value


def test_amounts_and_shares():
    assert [amount(x) for x in (1.2e9, 0, 9_999, 25_000, -3.456e6, 2e18)] == [
        "1.2 bn",
        "0",
        "9,999",
        "25 k",
        "−3.46 m",
        "2 ×10¹⁸",
    ]
    assert [percent(x) for x in (0.999, 0.99997, 1, 0.0001, math.nan)] == ["99.9%", "99.997%", "100%", "0.01%", "–"]
    assert [share(0.12345, error) for error in (0, 0.03)] == ["12.3%", "12%"]
    assert [share(0.9993, error) for error in (0, 0.01, 4)] == ["99.93%", "99.9%", "100%"]
    assert [signed(text) for text in ("1.0", "0.0", "−1", "–")] == ["+1.0", "0.0", "−1", "–"]
    assert Unit.of_table([3.1e9]).heading("EUR") == "EUR m"


def test_a_column_has_one_number_of_decimals():
    values, errors = Scale(1e6, "m").with_error("ES", [43.123e6, 14.153e6, 9.071e6], [0.9e6, 0.09e6, 0.07e6])
    assert (values.cells, errors.cells) == (["43.12", "14.15", "9.07"], ["0.90", "0.09", "0.07"])
    rough = Scale(1, "").column("ES", [43.123, 14.153, 9.071], [3, 2.5, 0.07])
    assert rough.cells == ["43", "14", "9"]
    assert Scale(1, "", mixed=True).column("EL", [14.713, 0.0556], [0.08, 0.0004]).cells == ["14.7130", "0.0556"]


def test_a_tie_rounds_alike_in_every_unit():
    assert [Unit(power).value(1_102_500) for power in (3, 6, 9)] == ["1,103", "1.103", "0.001103"]
    assert Unit(3).value(-1_102_500) == "−1,103"
