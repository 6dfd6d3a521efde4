"""A whole config/ folder, validated before anything is computed."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from smokedyn.config import schema
from smokedyn.config.claims import read_claims
from smokedyn.config.errors import SmokedynError
from smokedyn.config.models import LoadedModel, read_model
from smokedyn.config.records import ClaimSet, Scenario, Settings, Solver
from smokedyn.config.scenarios import read_scenarios
from smokedyn.config.validation import file_name_fault, validated
from smokedyn.config.yaml_file import Source, load_yaml

T = TypeVar("T")
_SUFFIXES = (".yaml", ".yml")
_FOLDERS = ("models", "scenarios", "claims", "data", "schemas")
_MOST_PROBLEMS = 200


@dataclass(frozen=True)
class Study:
    settings: Settings
    models: dict[str, LoadedModel]
    scenarios: dict[str, Scenario]
    claims: dict[str, ClaimSet]
    warnings: tuple[str, ...]


class _Files:
    """Loads files and gathers everything that is wrong with any of them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.sources: list[Source] = []
        self.unreadable: list[str] = []
        self.ignored: list[str] = []

    def shown(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def load(self, path: Path) -> Source | None:
        try:
            self.sources.append(load_yaml(path, self.shown(path)))
        except SmokedynError as error:
            self.unreadable.append(str(error))
            return None
        return self.sources[-1]

    def paths(self, kind: str) -> list[Path]:
        found = sorted((self.folder / "config" / kind).glob("[!.#~]*"))
        for path in found:
            if path.suffix.lower() not in (*_SUFFIXES, ".md") and not path.name.endswith("~"):
                self.ignored.append(f"{self.shown(path)}: not read, as it is no .yaml file.")
        return [path for path in found if path.suffix.lower() in _SUFFIXES]

    def note_misplaced(self) -> None:
        config = self.folder / "config"
        for path in sorted([*config.glob("[!.#~]*"), *config.glob("[!.]*/[!.#~]*")]):
            known = path.stem == "config" if path.parent == config else path.parent.name in _FOLDERS
            if path.suffix.lower() in _SUFFIXES and not known:
                self.ignored.append(
                    f"{self.shown(path)}: not read. Move it into config/models, config/scenarios "
                    "or config/claims; settings belong in config/config.yaml."
                )

    def named(self, paths: list[Path], what: str) -> dict[str, Source | None]:
        sources: dict[str, Source | None] = {}
        taken: dict[str, str] = {}
        for path in paths:
            if fault := file_name_fault(path.stem, taken, what):
                self.unreadable.append(f"{self.shown(path)}:1: {fault}")
            else:
                taken[path.stem.casefold()] = self.shown(path)
                sources[path.stem] = self.load(path)
        return sources

    def raise_problems(self) -> None:
        found = self.unreadable + [
            str(problem)
            for source in self.sources
            for problem in sorted(dict.fromkeys(source.problems), key=lambda problem: problem.line)
        ]
        if len(found) > _MOST_PROBLEMS:
            found[_MOST_PROBLEMS:] = [f"... and {len(found) - _MOST_PROBLEMS} more."]
        if found:
            raise SmokedynError("\n".join(found))


def load_study(folder: Path) -> Study:
    """Raises one SmokedynError that lists every problem of every file."""
    if not (folder / "config").is_dir():
        raise SmokedynError(
            f"{folder.resolve()} has no config/ folder. Go to a study's folder, or make one "
            "with `smokedyn init`."
        )
    files = _Files(folder)
    files.note_misplaced()
    present = [folder / "config" / f"config{suffix}" for suffix in _SUFFIXES]
    chosen = files.named([path for path in present if path.exists()], "settings file")
    settings = _settings(chosen.get("config") or Source("config/config.yaml"))
    model_files = files.named(files.paths("models"), "model")
    models = {
        stem: read_model(source, stem) if source else None for stem, source in model_files.items()
    }
    scenario_files = [files.load(path) for path in files.paths("scenarios")]
    claim_files = files.named(files.paths("claims"), "claims file")
    scenarios = read_scenarios([source for source in scenario_files if source], models, folder)
    claims = {
        stem: read_claims(source, scenarios, models) if source else None
        for stem, source in claim_files.items()
        if all(scenario_files)
    }
    files.raise_problems()
    for stem, loaded in _built(models).items():
        users = [scenario for scenario in _built(scenarios).values() if scenario.model == stem]
        _warn_of_unused(_built(model_files)[stem], loaded, users)
    warnings = [*files.ignored, *(str(w) for source in files.sources for w in source.warnings)]
    return Study(settings, _built(models), _built(scenarios), _built(claims), tuple(warnings))


def _warn_of_unused(source: Source, loaded: LoadedModel, scenarios: list[Scenario]) -> None:
    model = loaded.model
    formulas = [*model.typed_rhs.values(), *model.definitions.values()]
    groups = [loaded.values.initial, loaded.values.reference]
    for scenario in scenarios:
        groups += [scenario.values.initial, scenario.values.reference, *scenario.starts.values()]
        groups += [change.parameters for change in scenario.schedule.changes]
        if scenario.control:
            groups += [scenario.control.parameters, {"cost": scenario.control.cost}]
    formulas += [expr for group in groups for expr in (group or {}).values()]
    used = {word for expr in formulas for word in expr.names}
    for key in (key for key in model.parameters if key not in used):
        message = f"the parameter {key} is unused. Use it or remove it."
        source.warnings.append(source.at(("parameters", key), message))


def load_model_file(path: Path) -> LoadedModel:
    files = _Files(path.parent)
    source = files.load(path)
    loaded = read_model(source, path.stem) if source else None
    files.raise_problems()
    assert loaded
    return loaded


def _built(entries: dict[str, T | None]) -> dict[str, T]:
    return {key: value for key, value in entries.items() if value is not None}


def _settings(source: Source) -> Settings:
    keys = validated(schema.SettingsFile, source.data, source) or schema.SettingsFile()
    figures, solver = keys.figures or schema.Figures(), keys.solver or schema.Solver()
    if not 1e-13 <= float(solver.rtol) <= 1e-2:
        source.refuse(("solver", "rtol"), "rtol is out of range. Choose 1e-13 to 1e-2.")
    return Settings(
        title=keys.title,
        seed=keys.seed,
        formats=tuple(dict.fromkeys(["png", *sorted(figures.formats)])),
        dpi=figures.dpi,
        solver=Solver(float(solver.rtol), None if solver.atol is None else float(solver.atol)),
        engine=keys.engine,
        time_limit=float(keys.time_limit),
    )
