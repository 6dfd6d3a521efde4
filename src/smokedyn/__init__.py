"""Analysis of compartmental models of smoking. These names are the whole public API."""

from typing import TYPE_CHECKING, Any

from smokedyn.errors import SmokedynError

if TYPE_CHECKING:
    from smokedyn.api import Model, load_model

__version__ = "0.2.0"
__all__ = ["Model", "SmokedynError", "load_model", "snakefile"]


def snakefile() -> str:
    """The path of the workflow, for a study's Snakefile to include."""
    from smokedyn.pipeline.locations import BUNDLE

    return str(BUNDLE / "Snakefile")


def __getattr__(name: str) -> Any:
    # The API needs pandas and SymPy, which every job and command would otherwise pay for.
    if name in ("Model", "load_model"):
        from smokedyn import api

        return getattr(api, name)
    raise AttributeError(f"module 'smokedyn' has no attribute '{name}'")
