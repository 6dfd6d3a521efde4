"""A large model's algebra, for the analyses that have no other way."""

from dataclasses import replace

from smokedyn.model.system import System


def with_algebra(system: System) -> System:
    """The system itself if it has its algebra already, or if that is hopeless."""
    model = replace(system.model, insists=True)
    if not system.model.why_numerical or model.why_numerical:
        return system
    from smokedyn.model.derive import derive  # SymPy is slow to import

    return derive(model)
