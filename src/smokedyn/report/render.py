"""A figure as the bytes of its files."""

import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from smokedyn.report.style import SETTINGS, arrange

_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    # Without dates, the same figure is the same bytes.
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def render(draw: Callable[[], Figure], formats: Iterable[str], dpi: int) -> list[bytes]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own matplotlibrc must not change results
        # Laid out at the PNG's resolution, text is measured once for both.
        matplotlib.rcParams.update(SETTINGS | {"figure.dpi": dpi})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, files = draw(), []
        FigureCanvasAgg(figure)
        arrange(figure)
        for ending in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, dpi=dpi, **_OPTIONS[ending])
            files.append(buffer.getvalue())
    return files
