import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmcl.errors import InputError
from pmcl.model import limits
from pmcl.model.formulas.formula import Formula

X = np.linspace(-2, 2, 9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5*x**2", X**2 / 2),
        ("0.5d0*x^2 + 1D-1", X**2 / 2 + 0.1),
        ("-x^2", -(X**2)),
        ("2^-x^2", 2.0 ** -(X**2)),
        ("x/2/4 - 1 - 1", X / 8 - 2),
        ("np.exp(-x) + Exp(x) + math.EXP(X)", np.exp(-X) + 2 * np.exp(X)),
        ("Sin[Pi*x] + numpy.pi + π", np.sin(np.pi * X) + 2 * np.pi),
        ("−x² + 2×x – 10⁻¹·x\u200b", -(X**2) + 1.9 * X),
        ("1/½*𝑥", 2 * X),
        ("x.^2 .* 3", 3 * X**2),
        ("exp(i*x) + 2i + 1j", np.exp(1j * X) + 3j),
        ("-1 < x <= 1", (X > -1) & (X <= 1)),
        ("x > 1 or not x > -1 and x != -2", (X > 1) | ((X <= -1) & (X != -2))),
        ("(x > 0) & (x < 1) | (x == 2)", (X == 0.5) | (X == 2)),
        ("(x > 0) - (x < 0)", np.sign(X)),
        ("where(x < 0, max(x, -1), ln(e))", np.where(X < 0, np.maximum(X, -1), 1)),
        ("heaviside(x) + heaviside(x, 1)", np.heaviside(X, 0.5) + (X >= 0)),
        ("hermite(3, x)", 8 * X**3 - 12 * X),
        ("erf(x)", [math.erf(x) for x in X]),
        ("1_000*x\n + .5", 1000 * X + 0.5),
    ],
)
def test_text_means_what_a_physicist_expects(text, expected):
    np.testing.assert_allclose(Formula(text)(x=X), expected, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", r"write 2\*x"),
        ("2 (x+1)", "operator is missing"),
        ("x(1+x)", r"\* is missing after x"),
        ("2½", "operator is missing"),
        ("0,5*x", "decimal comma"),
        ("exp(-0,5*x)", "decimal comma"),
        ("1 000", "thousands"),
        ("1_*x", "operator is missing"),
        ("omgea*x", "Did you mean omega"),
        ("R*x", "unknown name 'R'"),
        ("epx(x)", "unknown function"),
        ("sin x", r"write sin\(...\)"),
        ("max(x)", "Give it 2"),
        ("(x", "missing \\)"),
        ("x)", "extra \\)"),
        ("x +", "missing at the end"),
        ("|x|", r"abs\(x\)"),
        ("eˣ", "cannot stand"),
        ("V = x", "right-hand side"),
        (" ", "empty"),
        ("1/0", "division by zero"),
        ("sqrt(-1)", "1j"),
        ("floor(1j)", "complex"),
        ("9**9**9", "too large"),
        ("1e999", "too large"),
        ("(" * 10_000 + "x" + ")" * 10_000, "over the limit"),
        ("(" * 4000 + "x" + ")" * 4000, "nesting"),
        ("-" * 4000 + "x", "nesting"),
        ("x^" * 4000 + "x", "nesting"),
        ("__import__('os').getcwd()", "cannot stand"),
        ("x.__class__", "cannot stand"),
        ("np.load(x)", "unknown function"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        Formula(text, {"omega": Formula(2)})


def test_formulas_just_inside_the_limits_work():
    depth = limits.FORMULA_NESTING - 1
    assert Formula("abs(" * depth + "x" + ")" * depth)(x=-3) == 3
    assert Formula("+".join(["x"] * 5000))(x=2) == 10_000


def test_parameters_cannot_multiply_a_formula_without_end():
    formula = Formula("x")
    with pytest.raises(InputError, match="operations"):
        for _ in range(40):
            formula = Formula("a + a", {"a": formula})


def test_variables_are_those_really_used():
    parameters = {"off": Formula(0), "lambda": Formula("2*t"), "k": Formula(3)}
    assert Formula("x + off*sin(t)", parameters).variables == {"x"}
    assert Formula("lambda*k", parameters)(t=2, x=X) == 12
    assert Formula("off*exp(-r)", parameters).is_zero
    assert not Formula("x - x").is_zero


def test_a_pole_gives_a_value_and_no_warning(recwarn):
    assert Formula("1/x")(x=0.0) == np.inf
    assert not recwarn


def test_the_result_is_not_the_callers_array():
    assert not np.shares_memory(Formula("x")(x=X), X)


def test_a_callable_gets_the_variables_it_names():
    formula = Formula(lambda t, x, k=3: k * x * t)
    assert formula.variables == {"x", "t"}
    assert formula.text is None
    np.testing.assert_allclose(formula(x=X, y=X, t=2), 6 * X)


def test_a_callable_for_one_point_works_on_a_grid():
    values = Formula(lambda x, y: math.exp(x) if y > 0 else 0)(x=X[:, None], y=X[None, :])
    np.testing.assert_allclose(values, np.exp(X[:, None]) * (X[None, :] > 0))


@pytest.mark.parametrize("source", [lambda position: 0, np.cos, True, [1], math.nan, 10**400])
def test_what_is_no_formula_is_refused(source):
    with pytest.raises(InputError):
        Formula(source)


_expressions = st.recursive(
    st.sampled_from(["x", "t", "2.0", "0.5", "3e-1"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}/(2 + cos({}))".format, inner, inner),
        st.builds("-({})**2".format, inner),
        st.builds("sin({})".format, inner),
    ),
    max_leaves=10,
)


@given(_expressions)
def test_precedence_is_pythons(text):
    expected = eval(text, {"sin": math.sin, "cos": math.cos, "x": 0.7, "t": -1.3})
    assert Formula(text)(x=0.7, t=-1.3) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(st.lists(st.sampled_from([*"x2.e_j,()[]+-*/^<&| ²", "exp", "not "]) | st.characters()))
def test_any_text_is_read_or_refused(pieces):
    try:
        formula = Formula("".join(pieces))
        value = formula(**dict.fromkeys(formula.variables, 0.5))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert isinstance(value, float | complex)
