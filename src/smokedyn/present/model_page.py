"""A model's page, and its derivation as LaTeX."""

from collections.abc import Mapping
from pathlib import PurePosixPath

from smokedyn.analysis.formula_records import Formulas
from smokedyn.config.records import Labels, Values
from smokedyn.model.implied_flows import influences
from smokedyn.model.system import System
from smokedyn.present import latex
from smokedyn.present.derivation import Derivation
from smokedyn.present.web import page


def model_documents(
    system: System, formulas: Formulas, labels: Labels, values: Values, paths: Mapping[str, str]
) -> list[str]:
    """The page, the whole derivation, and the equations and the tables as fragments."""
    derivation = Derivation(system, formulas, labels, values)
    sections = derivation.sections()
    files = [
        "derivation.tex",
        "equations.tex",
        "parameters.tex",
        *(PurePosixPath(path).name for path in paths.values()),
    ]
    return [
        page(
            "model.html",
            labels=labels,
            sections=sections,
            files=files,
            has_influences=bool(influences(system.model)),
        ),
        latex.document(labels.title, labels.source, sections),
        latex.fragment(derivation.equations()),
        latex.fragment(derivation.tables()),
    ]
