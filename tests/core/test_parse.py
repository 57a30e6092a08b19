import builtins
import math
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluctop import FluctopError
from fluctop.core.formula.intervals import enclose
from fluctop.core.formula.parse import MAX_NODES, parse
from fluctop.core.formula.tree import evaluate

formulas = st.recursive(
    st.sampled_from(["x", "0.5", "2", "3", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "<", ">=", "==", "!="]), inner),
        st.builds("{}({})".format, st.sampled_from(["exp", "abs", "sin", "cos", "tanh", "sqrt", "log", "-"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("({})**{}".format, inner, st.sampled_from(["2", "3", "-1", "0.5"])),
        st.builds("({} if {} else {})".format, inner, inner, inner),
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2 + 1", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("1 < x <= 3", 1),
        ("x > 1 and not x > 2", 0),
        ("x < 1 or x == 3", 1),
        ("x % 2 + x // 2", 2),
        ("ceil(x/2) + log10(100)", 4),
        ("cosh(x) - sinh(x)", math.exp(-3)),
        ("where(x > 3, 1/0.5, 8e5)", 800_000),
        ("(x < 3)*(1/(x - 3))", 0),
        ("2*(0 < x < 3)*(x > 1)/(x - 3)", 0),
        ("2 × x² − π", 18 - math.pi),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text, "x"), {"x": 3.0}) == pytest.approx(value)


def test_slices_are_half_open():
    assert evaluate(parse("sum(n[-2:3]) + prod(n[0:2])", "n"), {i: 10.0**i for i in range(-2, 3)}) == pytest.approx(
        121.11
    )


def test_spelling_does_not_change_the_digest():
    assert parse("n[0]^2/2", "n").digest == parse("(n[ 0 ] ** 2.0) / 2", "n").digest != parse("n[0]^2/3", "n").digest


@settings(max_examples=300)
@given(formulas, st.sampled_from([0.3, 1.7, 2.0]))
def test_agrees_with_python(text, x):
    try:
        expected = float(eval(text, vars(math) | {"x": x}))
        tree = parse(text, "x")
    except (ArithmeticError, ValueError, TypeError):
        return
    assert evaluate(tree, {"x": x}) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@settings(max_examples=300)
@given(formulas, st.integers(-4, 4), st.integers(0, 5))
def test_intervals_enclose_every_value(text, low, width):
    with suppress(FluctopError):
        tree = parse(text, "x")
        values = evaluate(tree, {"x": np.linspace(low, low + width, 4 * width + 1)})
        bottom, top = enclose(tree, {"x": (np.float64(low), np.float64(low + width))})
        if np.isfinite(values).all():
            slack = 1e-12 * np.abs(values).max()
            assert bottom - slack <= values.min() and values.max() <= top + slack


pieces = [
    "n",
    "x",
    "[",
    "]",
    "(",
    ")",
    ":",
    ",",
    ".",
    "*",
    "**",
    "-",
    "9",
    "1e308",
    "'a'",
    " ",
    "sum",
    "lambda",
    "for",
    "in",
]
pieces += ["__import__", "open", "=", "f'{", "}", "\n", "\0", "if", "else", "@", "j", "é"]


@settings(max_examples=500)
@given(st.one_of(st.text(max_size=40), st.lists(st.sampled_from(pieces), max_size=25).map("".join)))
def test_any_text_gives_a_small_tree_or_a_message_and_runs_nothing(text):
    with mock.patch.multiple(builtins, eval=mock.DEFAULT, exec=mock.DEFAULT, open=mock.DEFAULT) as calls:
        try:
            assert parse(text, "n").size <= MAX_NODES
        except FluctopError as error:
            assert "cannot use the formula" in str(error)
    assert not any(call.called for call in calls.values())


@settings(max_examples=25)
@given(
    st.sampled_from(["sinh({})", "({})%3", "tan({})", "0<({})<1", "-{}", "({})", "9**{}", "sum(n[-999:999],{})"]),
    st.integers(1, 400),
)
def test_nesting_cannot_blow_up(wrapper, depth):
    text = "n[0]"
    for _ in range(depth):
        text = wrapper.format(text)
    with suppress(FluctopError):
        tree = parse(text, "n")
        assert tree.size <= MAX_NODES and len(str(tree)) < 20 * MAX_NODES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "only numbers"),
        ("n[0].real", "only numbers"),
        ("[1 for _ in n]", "only numbers"),
        ("9**9**9**9", "not a finite number"),
        ("sum(n[-10**9:10**9])", "between -1000 and 1000"),
        ("n[0.5]", "whole number"),
        ("n[-1:2]", "inside sum"),
        ("sum(n[2:2])", "nothing to work on"),
        ("exq(n[0])", "Did you mean 'exp'"),
        ("J*n[0]", "'J' is unknown"),
        ("2n[0]", "products with *"),
        ("1+" * 3000 + "1", "longer than"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(FluctopError) as refusal:
        parse(text, "n")
    assert cause in str(refusal.value)
