"""Documents as self-contained web pages. Mathematics is drawn, so it needs no script or font."""

import itertools
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from smokedyn.report.blocks import Equation, Listing, Math, shown

# ziamath sets these letters upright, unlike the rest of the Greek alphabet.
_ITALIC = {"epsilon": "𝜖", "phi": "𝜙", "vartheta": "𝜗", "varrho": "𝜚", "varpi": "𝜛"}
_LONGEST_DRAWN = 2_000
_DEEPEST_DRAWN = 9  # the time to draw doubles with each level


@cache
def _drawn(latex: str, display: bool = False) -> Markup:
    import ziamath  # slow to import, and not every page has mathematics

    levels = [
        1 if mark in ("{", r"\left") else -1 for mark in re.findall(r"[{}]|\\left|\\right", latex)
    ]
    if len(latex) > _LONGEST_DRAWN or max(itertools.accumulate(levels), default=0) > _DEEPEST_DRAWN:
        return Markup("<em>too long to show; see the downloads</em>")
    ziamath.config.precision = 2
    # A piece that starts with a sign continues a sum, so the sign is binary.
    source = re.sub(r"^([+=-]) ", r"\1\\; ", latex)
    source = re.sub(r"\\(\w+)", lambda command: _ITALIC.get(command[1], command[0]), source)
    drawing = ziamath.Latex(source, size=18, inline=not display)
    svg = drawing.svg().replace('fill="black"', 'fill="currentColor"')
    top, height = (float(part) for part in re.findall(r'viewBox="\S+ (\S+) \S+ (\S+)"', svg)[0])
    opening = Markup(
        '<svg class="math" role="img" aria-label="{}" style="vertical-align:{:.1f}px"'
    ).format(latex, -(top + height))
    return opening + Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg).removeprefix("<svg"))


def _cell(value: Any) -> str:
    return _drawn(value.latex) if isinstance(value, Math) else shown(value)


def page(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"drawn": _drawn, "cell": _cell, "shown": shown}
    environment.tests |= {
        "equation": lambda block: isinstance(block, Equation),
        "listing": lambda block: isinstance(block, Listing),
    }
    return environment.get_template(template).render(content)
