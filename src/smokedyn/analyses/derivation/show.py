"""A model's page, and its derivation as LaTeX."""

from collections.abc import Iterable
from pathlib import PurePosixPath

from smokedyn.analyses.derivation.export import why_no_sbml
from smokedyn.analyses.derivation.sections import Derivation
from smokedyn.case import Case
from smokedyn.model.flow_graph import influences
from smokedyn.model.labels import Labels
from smokedyn.model.scenario import Values
from smokedyn.model.symbolic_system import System
from smokedyn.report import latex
from smokedyn.report.blocks import Section
from smokedyn.report.web import page
from smokedyn.steady.formulas import Formulas


def model_documents(
    system: System, formulas: Formulas, labels: Labels, values: Values, inputs: Iterable[str]
) -> dict[str, str]:
    """The page, the whole derivation, and the equations and the tables as fragments."""
    derivation = Derivation(system, formulas, labels, values)
    sections = derivation.sections()
    files = ["derivation.tex", "equations.tex", "parameters.tex"]
    files += [PurePosixPath(path).name for path in inputs]
    if why_not := why_no_sbml(Case(system.model, values), labels):
        files.remove("model.xml")
        sections.append(Section("SBML", [why_not]))
    dotted = bool(influences(system.model))
    return {
        "page": page("model.html", labels=labels, sections=sections, files=files, dotted=dotted),
        "derivation": latex.document(labels.title, labels.source, sections),
        "equations": latex.fragment(derivation.equations()),
        "parameters": latex.fragment(derivation.tables()),
    }
