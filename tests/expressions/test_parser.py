"""The parser and the printer, with seeded fuzzing."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import array_function, scalar_function
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.parser import parse, parse_constant, parse_stored
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.readable import readable
from smokedyn.model.algebra.rings import Ring
from tests.support import raises

NAMES = ("S", "E", "I", "N", "Q", "beta", "gamma", "zeta", "lambda", "pi", "β")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-5", "1/100000"),
        (".5", "1/2"),
        ("1/70", "1/70"),
        ("0.1 + 0.2", "3/10"),
        ("1.3 x 10^-5", "13/1000000"),
        ("1.3 \u00d7 10\u207b\u2075", "13/1000000"),
        ("3 \u2212 1", "2"),
        ("1.3 X 10^-5", "13/1000000"),
        ("5\u00b710\u207b\u00b3", "1/200"),
        ("5\u00b710^2", "500"),
        ("1.5\u00b72", "3"),
        ("2\u00d7100", "200"),
        ("2*105 + 10 - 5", "215"),
        ("2^10-1", "1023"),
        ("2**10-1", "1023"),
        ("20/10-1", "1"),
        ("10-3*2", "4"),
        ("-2^2", "-4"),
        ("2**3**2", "512"),
        ("8/2/2 - 1 - 1", "0"),
        ("min(3, 2, max(1, 0))", "1"),
    ],
)
def test_constants_are_exact(text, value):
    assert parse_constant(text) == Fraction(value)


def test_no_name_is_special():
    assert parse("*".join(NAMES), NAMES).evaluate(dict.fromkeys(NAMES, Fraction(2))) == 2 ** len(
        NAMES
    )


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("beta(1 - S)", "formula-syntax"),
        ("0,5*S", "decimal-comma"),
        ("1.3\u00d710\u22125", "ambiguous-number"),
        ("1.3\u00d710\u200b\u22125", "ambiguous-number"),
        ("1.3\u2009\u00d7\u200910\u2013 5", "ambiguous-number"),
        ("1.3\u2217105", "ambiguous-number"),
        ("1.3 x 10-5*S", "ambiguous-number"),
        ("10\u00a0\u22125", "ambiguous-number"),
        ("0.1\u20130.5", "ambiguous-number"),
        ("beta*S/(1 - 1)", "undefined-value"),
        ("9^9^9^9", "over-limit"),
        ("S^1000", "over-limit"),
        ("1e999999999", "over-limit"),
        ("1e200*1e200", "over-limit"),
        ("(" * 5000 + "1" + ")" * 5000, "over-limit"),
        ("S" + "/S" * 5000, "over-limit"),
        ("1/0", "undefined-value"),
        ("__import__('os').system('true')", "formula-syntax"),
        ("S.real", "formula-syntax"),
    ],
)
def test_refusals_name_their_cause(text, code):
    with raises(code):
        parse(text, NAMES)


@pytest.mark.parametrize(
    ("text", "code", "remedy"),
    [
        ("beta S I", "formula-syntax", "operator is missing between 'beta' and 'S'"),
        ("betta*S", "unknown-name", "Did you mean 'beta'"),
        ("\u03b3*S", "unknown-name", "Did you mean 'gamma'"),
        ("ln(S)", "unknown-name", "Did you mean 'log'"),
        ("10\u22125", "ambiguous-number", r"Write 10\^-5"),
        ("1.3 \u00d7 10 \u22125", "ambiguous-number", r"Write 10\^-5"),
        ("1.3 \u00d7 10 \u2212 5", "ambiguous-number", r"Write 10\^-5"),
        ("1.3\u00d7105", "ambiguous-number", r"Write 10\^5"),
        ("0\u00b746", "ambiguous-number", r"Write 0\.46 or"),
        ("1\u00b73 \u00d7 10^\u22125", "ambiguous-number", r"Write 1\.3 or"),
        ("1.3\u00d710+5", "ambiguous-number", r"Write 10\^5"),
        ("0 \u00b7 46", "ambiguous-number", r"Write 0\.46"),
        ("1.3\u00d710\u221205", "ambiguous-number", r"Write 10\^-5"),
        ("1 000", "ambiguous-number", "Write 1000"),
        ("beta*S(t)", "formula-syntax", "Write S alone"),
        ("e^(-S)", "unknown-name", "Write exp"),
        ("sin(\u03c0*S)", "unknown-name", "Write 3.14159"),
        ("beta/(1 + S)(1 + I)", "formula-syntax", "around a whole denominator"),
        ("\U0001d6fd*S", "unknown-name", "looks like '\u03b2'"),
        ("S[1]", "formula-syntax", "Square brackets"),
    ],
)
def test_refusals_give_their_remedy(text, code, remedy):
    with raises(code) as error:
        parse(text, NAMES)
    assert error.match(remedy)


def test_any_text_gives_an_expression_or_our_error():
    draw = random.Random(1)
    pieces = [
        *"()+-*/^,.<>=[]%'\"\\ \t\n\0e_x²⁻٣½𝟗Ⅷ",
        "**",
        "1e308",
        "0",
        "9",
        "9^9",
        "S",
        "β",
        "exp(",
        "log(",
        "min(",
        "sqrt(",
        "ifelse(",
    ]
    parsed = 0
    for _ in range(30_000):
        try:
            expr = parse("".join(draw.choices(pieces, k=draw.randint(0, 9))), NAMES)
        except SmokedynError as error:
            assert error.code
            continue
        parsed += 1
        assert isinstance(expr, Expr) and parse_stored(str(expr)) == expr
    assert parsed > 300


def random_formula(draw, depth):
    if depth == 0:
        return draw.choice(["S", "I", "0.3", "2", "S", "I"])
    a, b = (random_formula(draw, draw.randrange(depth)) for _ in range(2))
    forms = [
        "{} + {}",
        "{} - {}",
        "{} - ({})",
        "({})*({})",
        "{}/(3 + ({})^2)",
        "-({})*{}",
        "sin({})*cos({})",
    ]
    forms += [
        "exp(tanh({}))*{}",
        "min({}, {} + 0.01)",
        "abs({} - 0.123)*{}",
        "sqrt(1 + ({})^2)^log(2 + ({})^2)",
    ]
    return draw.choice(forms).format(a, b)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_values_and_derivatives_match_python_and_differences(seed):
    draw = random.Random(seed)
    for _ in range(40):
        text, s, i = random_formula(draw, 4), draw.random(), draw.random()

        def python(s, text=text, i=i):
            return eval(text.replace("^", "**"), {**vars(math), "S": s, "I": i})

        expr = parse_stored(str(parse(text, NAMES)))
        both = [expr, derivative(expr, "S")]
        expected = pytest.approx(
            [python(s), (python(s + 1e-6) - python(s - 1e-6)) / 2e-6], rel=1e-6, abs=1e-7
        )
        assert scalar_function(both, ["S", "I"])(0, [s, i]) == expected
        assert array_function(both, ["S", "I"])(0, np.array([s, i])).tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_readable_form_is_the_same_function(seed):
    draw = random.Random(seed)

    def polynomial():
        terms = (
            "*".join(draw.choices(["S", "I", "N", "2", "(1 - E)"], k=draw.randint(1, 3)))
            for _ in range(4)
        )
        return "".join(draw.choice("+-") + term for term in terms)

    point = {key: Fraction(draw.randrange(1, 10**6), 1009) for key in NAMES}
    for _ in range(50):
        expr = parse(f"({polynomial()})*({polynomial()})^2/({polynomial()} + beta)", NAMES)
        assert parse_stored(str(readable(Ring([expr]).ratio(expr)))).evaluate(
            point
        ) == expr.evaluate(point)
