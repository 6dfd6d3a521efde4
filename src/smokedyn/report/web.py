"""Documents as self-contained web pages. Mathematics is drawn, so it needs no script or font."""

import itertools
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from smokedyn.expressions.latex import Notation
from smokedyn.report.blocks import Equation, Listing, Math, shown
from smokedyn.report.words import sentence, spoken_r0, symbol

# ziamath sets these letters upright, unlike the rest of the Greek alphabet.
_ITALIC = {"epsilon": "𝜖", "phi": "𝜙", "vartheta": "𝜗", "varrho": "𝜚", "varpi": "𝜛"}
# Of the work of drawing. A fraction that fills a line takes some 300.
_FORMULA_BUDGET, _SECTION_BUDGET = 2_000, 4_000


def _work(latex: str) -> int:
    """ziamath sets each group twice, so a sign's cost doubles with each level around it."""
    work = level = 0
    for sign in re.findall(r"\\[a-zA-Z]+|\S", latex):
        step = (sign in ("{", r"\left")) - (sign in ("}", r"\right"))
        level += step
        work += 0 if step else 2**level
    return work


def _affordable(blocks: Iterable[Any]) -> Iterator[Any]:
    """The blocks, with each run of formulas that are too long replaced by its count."""
    left = _SECTION_BUDGET

    def is_too_long(block: Any) -> bool:
        nonlocal left
        work = sum(map(_work, [block.left, *block.parts])) if isinstance(block, Equation) else 0
        fits = work <= min(left, _FORMULA_BUDGET)
        left -= work * fits
        return not fits

    for is_left_out, run in itertools.groupby(blocks, is_too_long):
        found = list(run)
        yield from [len(found)] if is_left_out else found


@cache
def _drawn(latex: str, display: bool = False) -> Markup:
    import ziamath  # slow to import, and not every page has mathematics

    ziamath.config.precision = 2
    # A piece that starts with a sign continues a sum, so the sign is binary.
    source = re.sub(r"^([+=-]) ", r"\1\\; ", latex)
    # Beside a tall fraction ziamath stretches an operator's first letter, and loses it.
    source = re.sub(r"\\(exp|log|sin|cos|tanh|min|max)\b", r"\\mathrm{\1}", source)
    source = re.sub(r"\\(\w+)", lambda command: _ITALIC.get(command[1], command[0]), source)
    drawing = ziamath.Latex(source, size=18, inline=not display)
    svg = drawing.svg().replace(' fill="black"', "")
    top, height = (float(part) for part in re.findall(r'viewBox="\S+ (\S+) \S+ (\S+)"', svg)[0])
    opening = Markup(
        '<svg class="math" role="img" aria-label="{}" style="vertical-align:{:.1f}px"'
    ).format(latex, -(top + height))
    return opening + Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg).removeprefix("<svg"))


def _cell(value: Any) -> str:
    if not isinstance(value, Math):
        return shown(value)
    return _drawn(value.latex) if _work(value.latex) <= _FORMULA_BUDGET else value.latex


def _each_glyph_once(html: str) -> str:
    seen: set[str] = set()

    def first_only(glyph: re.Match[str]) -> str:
        is_new = glyph[1] not in seen
        seen.add(glyph[1])
        return glyph[0] if is_new else ""

    return re.sub(r'<symbol id="([^"]*)".*?</symbol>', first_only, html)


def _with_contents(html: str) -> str:
    """Each heading gets an anchor, and a long page a list of them."""
    links: list[str] = []

    def anchored(heading: re.Match[str]) -> str:
        anchor = heading[1] or f"part-{len(links) + 1}"
        links.append(f'<a href="#{anchor}">{heading[2]}</a>')
        return f'<h2 id="{anchor}">{heading[2]}</h2>'

    html = re.sub(r'<h2(?: id="([\w-]+)")?>([^<]*)</h2>', anchored, html)
    contents = f'<nav class="contents" aria-label="Contents">{" ".join(links)}</nav>'
    return html.replace("<main>", "<main>" + contents * (len(links) > 3), 1)


def page(template: str | Path, notation: Notation | None = None, **content: Any) -> str:
    """`template` is the name of one of ours, or the path of another."""
    shared, notation = Path(__file__).parent / "templates", notation or Notation({})
    path = shared / template
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([path.parent, shared]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "drawn": _drawn,
        "cell": _cell,
        "shown": shown,
        "r0": spoken_r0,
        "symbol": lambda name: symbol(name, notation),
        "sentence": lambda text: sentence(text, notation),
        "affordable": _affordable,
    }
    environment.tests |= {
        "equation": lambda block: isinstance(block, Equation),
        "listing": lambda block: isinstance(block, Listing),
    }
    return _with_contents(_each_glyph_once(environment.get_template(path.name).render(content)))
