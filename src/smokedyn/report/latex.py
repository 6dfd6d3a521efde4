"""Documents as LaTeX that needs only the packages of a basic installation."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from smokedyn.errors import greek_name
from smokedyn.expressions.latex import GREEK, number_latex
from smokedyn.report.blocks import Equation, Listing, Math, Section, shown

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath, graphicx, longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\allowdisplaybreaks
\sloppy
"""
_FIT = (
    "% Needs amsmath, graphicx and longtable. \\fitwidth shrinks what is wider than the line.\n"
    r"\providecommand{\fitwidth}[2][1]{\resizebox{\ifdim\width>#1\linewidth#1\linewidth\else\width\fi}{!}{#2}}"
)
_SPECIAL = (
    {c: f"\\{c}" for c in "#%&_"}
    | {c: rf"\ensuremath{{{c}}}" for c in "<>|"}
    | {c: f"{{{c}}}" for c in "[]*"}
)
_SPECIAL |= {
    "$": r"\ensuremath{\$}",
    "{": r"\ensuremath{\{}",
    "}": r"\ensuremath{\}}",
    "\\": r"\ensuremath{\backslash}",
}
_SPECIAL |= {
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": r"\`{}",
    "–": "--",
    "—": "---",
}
_SPECIAL |= {
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "−": "-",
    "×": r"\ensuremath{\times}",
    "ß": r"\ss{}",
}
_SPECIAL |= {"ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LINE_WIDTH = 55
_LONGEST_FORMULA = 1_500  # TeX cannot measure a box much wider than this many symbols


def escape(text: str) -> str:
    return "".join(map(_character, " ".join(unicodedata.normalize("NFC", text).split())))


def _character(c: str) -> str:
    if c in _SPECIAL or (c.isascii() and c.isprintable()):
        return _SPECIAL.get(c, c)
    if c in "⁻⁰¹²³⁴⁵⁶⁷⁸⁹":
        return rf"\ensuremath{{{{}}^{{{'-0123456789'['⁻⁰¹²³⁴⁵⁶⁷⁸⁹'.index(c)]}}}}}"
    if greek_name(c) in GREEK:
        return rf"\ensuremath{{\{greek_name(c)}}}"
    base, *marks = list(unicodedata.normalize("NFKD", c))
    if (
        base.isascii()
        and base.isalnum()
        and len(marks) < 2
        and all(mark in _ACCENTS for mark in marks)
    ):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks else base
    return f"(U+{ord(c):04X})"


def _width(latex: str) -> int:
    return len(
        re.sub(
            r"\\(left|right|math\w+|frac|,)|[{}_^ ]",
            "",
            re.sub(rf"\\({'|'.join(GREEK)})\b", "x", latex),
        )
    )


def equations(group: Iterable[Equation]) -> str:
    rows = []
    for equation in group:
        lines = [""]
        for part in equation.parts:
            part = part if _width(part) < _LONGEST_FORMULA else r"\text{(too long to print)}"
            if lines[-1] and _width(lines[-1] + part) > _LINE_WIDTH:
                lines.append("")
            lines[-1] += f" {part}"
        fitted = [
            rf" \fitwidth[0.82]{{$\displaystyle{line}$}}"
            if _width(line) > _LINE_WIDTH - 10
            else line
            for line in lines
        ]
        rows.append(f"{equation.left} &{equation.relation}" + " \\\\\n  &\\quad".join(fitted))
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _cell(value: Any) -> str:
    if isinstance(value, Math):
        return f"${value.latex}$"
    return f"${number_latex(value + 0.0)}$" if isinstance(value, float) else escape(shown(value))


def table(listing: Listing) -> str:
    columns = range(len(listing.columns))
    lines = [" & ".join(map(_cell, row)) + r" \\" for row in (listing.columns, *listing.rows)]
    body = "\n".join([r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"])
    if listing.prose or len(lines) > 35:
        share = (0.92 - 0.125 * (len(columns) - len(listing.prose))) / max(
            len(listing.prose), 1
        ) - 0.02
        layout = "".join(
            f"p{{{max(share, 0.1):.2f}\\linewidth}}" if i in listing.prose else "l" for i in columns
        )
        inner = body
    else:
        layout = "@{}c@{}"
        inner = (
            f"\\fitwidth{{\\begin{{tabular}}{{{'l' * len(columns)}}}\n{body}\n\\end{{tabular}}}}"
        )
    lines = [
        r"{\small\renewcommand{\arraystretch}{1.2}",
        f"\\begin{{longtable}}{{{layout}}}",
        f"\\caption{{{escape(listing.caption)}}} \\\\*",
        inner,
        r"\end{longtable}}",
        escape(listing.note),
    ]
    return "\n".join(lines).strip()


def body(blocks: Iterable[str | Equation | Listing]) -> str:
    pieces: list[Any] = []
    for block in blocks:
        if isinstance(block, Equation) and pieces and isinstance(pieces[-1], list):
            pieces[-1].append(block)
        else:
            pieces.append([block] if isinstance(block, Equation) else block)
    writers: dict[type, Any] = {
        list: equations,
        Listing: table,
        str: lambda text: f"\n{escape(text)}",
    }
    return "\n".join(writers[type(piece)](piece) for piece in pieces)


def fragment(blocks: Iterable[str | Equation | Listing]) -> str:
    """For \\input in the user's own paper."""
    return f"{_FIT}\n{body(blocks)}\n"


def for_notebooks(blocks: Iterable[str | Equation | Listing]) -> str:
    """One display for MathJax, which knows none of TeX's escapes in text, so gets plain words."""

    def part(value: Any) -> str:
        words = re.sub(r"[\\{}$%&#^_~<>]", " ", shown(value))
        return value.latex if isinstance(value, Math) else rf"\text{{{words}}}"

    rows = []
    for block in blocks:
        if isinstance(block, Equation):
            rows.append(f"{block.left} &{block.relation} {' '.join(block.parts)}")
        elif isinstance(block, Listing):  # of flows
            rows += [rf"{part(a)} \to {part(b)} &: {part(rate)}" for a, b, rate in block.rows]
        else:
            rows.append(f"&{part(block)}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def document(title: str, lead: str, sections: Iterable[Section]) -> str:
    parts = [
        f"\\section*{{{escape(section.title)}}}\n{body(section.blocks)}" for section in sections
    ]
    head = f"{{\\Large\\bfseries {escape(title)}\\par}}\n{escape(lead)}"
    return "\n\n".join([_PREAMBLE + _FIT, "\\begin{document}", head, *parts, "\\end{document}\n"])
