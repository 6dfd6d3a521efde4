"""Symbols and numbers as they stand in a sentence: as text, which can be searched and copied."""

import math
import re
import unicodedata
from collections.abc import Iterator

from markupsafe import Markup, escape

from smokedyn.expressions.latex import GREEK, Notation

_SIGNS = {"ell": "ℓ", "infty": "∞", "ast": "*", "star": "⋆", "prime": "′", "circ": "∘"}
_SIGNS |= {"dagger": "†", "max": "max", "min": "min", "lambda": "λ", "Lambda": "Λ"}
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "dot": "\u0307"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_OPEN, _CLOSE = "\x02", "\x03"


def spoken(value: float | None, digits: int = 4) -> str:
    """As 0.001659, 754,000, 2.031 billion or 3.2 × 10⁻⁷."""
    if value is None or not math.isfinite(value):
        return "–"
    size = abs(near := float(f"{value:.{digits}g}"))
    if size and not 1e-4 <= size < 1e15:
        mantissa, exponent = f"{near:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g} × 10{str(int(exponent)).translate(_RAISED)}"
    for scale, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if size >= scale:
            return f"{near / scale:.12g} {word}"
    return f"{near:,.12g}" if size >= 1e4 else f"{near + 0.0:.12g}"


def apart(first: float, second: float) -> int:
    """The digits at which two numbers read differently, and at least four."""
    return next((n for n in range(4, 13) if spoken(first, n) != spoken(second, n)), 4)


def spoken_r0(value: float | None) -> str:
    """With the digits that show its side of 1."""
    return spoken(value, apart(value or 0, 1))


def between(first: str, last: str) -> str:
    """As "5.2 to 13.1 million", or "year 2040 to 2043"."""
    ours, theirs = first.split(), last.split()
    if ours[1:] and ours[-1] == theirs[-1] and ours[-1].isalpha():
        ours.pop()
    while theirs[1:] and theirs[0] in ours[:2] and (theirs[0].isalpha() or theirs[0] == "="):
        theirs.pop(0)
    return " ".join([*ours, "to", *theirs])


def percent(share: float) -> str:
    return f"{spoken(100 * share, apart(100 * share, 100) if 0.99 < share < 1 else 3)} %"


def marked(name: str) -> str:
    """A model's name in a sentence, for `sentence` to set as its symbol."""
    return f"{_OPEN}{name}{_CLOSE}"


def sentence(text: str, notation: Notation) -> Markup:
    """All but the `marked` names and R0 stays as it is typed."""
    pieces = re.split(rf"{_OPEN}([^\W\d_][^{_OPEN}{_CLOSE}]*){_CLOSE}", text.replace(" %", "\xa0%"))
    return Markup().join(
        symbol(piece, notation)
        if index % 2
        else Markup(symbol("r0", notation)).join(re.split(r"(?<![\w-])R0\b", piece))
        for index, piece in enumerate(pieces)
    )


def symbol(name: str, notation: Notation) -> Markup:
    """A long name with no symbol of its own reads best as it is typed."""
    if not name.isidentifier() or (name not in notation.symbols and _is_wordy(name)):
        return Markup("<var>{}</var>").format(name)
    tokens = iter(re.findall(r"\\[a-zA-Z]+|\\?\S", notation.symbol(name)))
    return Markup("<var>{}</var>").format(_group(tokens))


def _is_wordy(name: str) -> bool:
    head = re.split(r"[\d_]", name)[0]
    return not name.isascii() or (len(head) > 2 and head not in GREEK)


def _group(tokens: Iterator[str]) -> Markup:
    return Markup().join(_atom(token, tokens) for token in iter(lambda: next(tokens, "}"), "}"))


def _atom(token: str, tokens: Iterator[str]) -> Markup:
    word = token[1:]
    if token == "{":
        return _group(tokens)
    if not word and token not in "_^":
        return escape(token.replace("'", "′"))
    if word in _SIGNS:
        return escape(_SIGNS[word])
    if word in GREEK:
        case = "CAPITAL" if word[0].isupper() else "SMALL"
        return escape(unicodedata.lookup(f"GREEK {case} LETTER {word.removeprefix('var')}"))
    inner = _atom(next(tokens), tokens)
    if not word:
        return Markup("<{0}>{1}</{0}>").format("sub" if token == "_" else "sup", inner)
    return inner + _ACCENTS.get(word.removeprefix("wide").replace("overline", "bar"), "")
