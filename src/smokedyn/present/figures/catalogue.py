"""Every kind of figure by name, and figures as the bytes of their files."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from smokedyn.present.figures import diagram, influence, policy, regimes, time_series
from smokedyn.present.figures.style import SETTINGS, Sheet, arrange

KINDS: dict[str, Callable[..., Figure]] = {
    draw.__name__: draw
    for draw in (
        diagram.diagram,
        *(time_series.trajectories, time_series.starts, time_series.sweep, time_series.phase),
        *(
            influence.elasticities,
            influence.r0,
            influence.sobol,
            influence.prcc,
            influence.bands,
            influence.r0_spread,
        ),
        *(regimes.bifurcation, regimes.bifurcation_r0, regimes.regime_map),
        *(policy.fit, policy.residuals, policy.profiles, policy.impact, policy.comparison),
        *(policy.controls, policy.controlled_states),
    )
}
# Without dates, the same figure is the same bytes.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def render(
    sheet: Sheet, figures: Mapping[str, Sequence[str]], files: Sequence[str], dpi: int
) -> Iterator[bytes]:
    """One result for each of `files`, whose stems are the keys of `figures`."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own matplotlibrc must not change results
        matplotlib.rcParams.update(SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn, figure = None, Figure()
        for stem, _, ending in (file.rpartition(".") for file in files):
            if stem != drawn:
                kind, *arguments = figures[stem]
                drawn, figure = stem, KINDS[kind](sheet, *arguments)
                FigureCanvasAgg(figure)
                arrange(figure)
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, dpi=dpi, metadata=_METADATA[ending])
            yield buffer.getvalue()
