import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.ccruncher import attributes
from ccportfolio.inputs.ccruncher.expressions import evaluate


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5.3%", 0.053),
        ("-1e-2", -0.01),
        ("1 + 2*3^2 - 8/4/2", 18),
        ("2^3^2", 64),
        ("-2^2", 4),
        ("0-2^2", -4),
        ("sqrt(abs(-16)) + exp(0) + log(E)", 6),
        ("sin(Pi/2) + cos(0) + tan(0)", 2),
        ("min(1, max(2, 3)) + pow(2, 10)", 1025),
        ("if(1-1, 1/0, 7)", 7),
        ("(" * limits.EXPRESSION_DEPTH + "1" + ")" * limits.EXPRESSION_DEPTH, 1),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=range(12),
)
def test_values(text, value):
    assert evaluate(text) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found the end"),
        ("1,5", 'found ","'),
        ("min(1)", 'expected ","'),
        ("(1", r'expected "\)"'),
        ("__import__('os')", "expected a number"),
        ("1/0", "no finite value"),
        ("9^9^9^9", "no finite value"),
        ("sqrt(-1)", "no finite value"),
        ("1+2*3^abs(" * 5000, "more than 100 nested brackets"),
    ],
    ids=range(9),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


PIECES = [*"+-*/^(),%. 019eE", "1e308", "sqrt(", "log(", "pow(", "if(", "Pi", "gamma(", "beta("]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text())
def test_anything_gives_a_finite_value_or_an_input_error(text):
    for parse in (evaluate, lambda text: attributes.ead(text)[1], lambda text: attributes.lgd(text)[1]):
        try:
            assert math.isfinite(parse(text))
        except InputError as error:
            assert '"' in str(error)


@given(
    st.recursive(
        st.integers(1, 99).map("{}.0".format),
        lambda part: st.builds("{} {} {}".format, part, st.sampled_from("+-*"), part) | part.map("({})".format),
        max_leaves=8,
    )
)
def test_arithmetic_agrees_with_pythons(text):
    assert evaluate(text) == eval(text)
