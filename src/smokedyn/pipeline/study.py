"""A whole config/ folder, validated before anything is computed."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from smokedyn.analyses import NAMES
from smokedyn.analyses.claims.reading import read_claims
from smokedyn.analyses.interface import Spec, Study
from smokedyn.errors import Note, SmokedynError
from smokedyn.io.config.models import LoadedModel, read_model
from smokedyn.io.config.scenarios import read_scenarios
from smokedyn.io.config.settings import read_settings
from smokedyn.io.config.validation import file_name_fault
from smokedyn.io.config.yaml_file import Source, load_yaml

T = TypeVar("T")
SPECS: dict[str, Spec] = {
    name: importlib.import_module(f"smokedyn.analyses.{name}.spec").SPEC for name in NAMES
}
OPTIONS = tuple(spec.options for spec in SPECS.values() if spec.options)
_SUFFIXES = (".yaml", ".yml")
_FOLDERS = ("models", "scenarios", "claims", "data", "schemas")
_MOST_PROBLEMS = 200


class _Files:
    """Loads files and gathers everything that is wrong with any of them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.sources: list[Source] = []
        self.unreadable: list[Note] = []
        self.ignored: list[str] = []

    def shown(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def load(self, path: Path) -> Source | None:
        try:
            self.sources.append(load_yaml(path, self.shown(path)))
        except SmokedynError as error:
            self.unreadable.append(error.note)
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
                self.unreadable.append(
                    Note("bad-file-name", f"{self.shown(path)}:1: {fault}", "error")
                )
            else:
                taken[path.stem.casefold()] = self.shown(path)
                sources[path.stem] = self.load(path)
        return sources

    def raise_problems(self) -> None:
        found = self.unreadable + [
            Note(problem.code, str(problem), "error")
            for source in self.sources
            for problem in sorted(dict.fromkeys(source.problems), key=lambda problem: problem.line)
        ]
        lines = [note.text for note in found[:_MOST_PROBLEMS]]
        if len(found) > _MOST_PROBLEMS:
            lines.append(f"... and {len(found) - _MOST_PROBLEMS} more.")
        if found:
            raise SmokedynError("\n".join(lines), found[0].code, notes=found)


def load_study(folder: Path, overrides: Sequence[Source] = ()) -> Study:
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
    files.sources += overrides
    settings = read_settings(chosen.get("config") or Source("config/config.yaml"), overrides)
    model_files = files.named(files.paths("models"), "model")
    models = {
        stem: read_model(source, stem, folder) if source else None
        for stem, source in model_files.items()
    }
    scenario_files = [files.load(path) for path in files.paths("scenarios")]
    claim_files = files.named(files.paths("claims"), "claims file")
    readable = [source for source in scenario_files if source]
    scenarios = read_scenarios(readable, models, folder, OPTIONS)
    claims = {
        stem: read_claims(source, scenarios, models) if source else None
        for stem, source in claim_files.items()
        if all(scenario_files)
    }
    files.raise_problems()
    for stem, loaded in _built(models).items():
        users = {name for name, scenario in _built(scenarios).items() if scenario.model == stem}
        _warn_of_unused(_built(model_files)[stem], loaded, users, readable)
    warnings = dict.fromkeys(
        [
            *(Note("file-not-read", text, "warning") for text in files.ignored),
            *(Note(w.code, str(w), "warning") for source in files.sources for w in source.warnings),
        ]
    )
    return Study(
        folder, settings, _built(models), _built(scenarios), _built(claims), tuple(warnings)
    )


def _warn_of_unused(
    source: Source, loaded: LoadedModel, users: set[str], files: list[Source]
) -> None:
    model, used = loaded.model, set[str]().union(*source.names_used.values())
    for file in files:
        used.update(*(names for place, names in file.names_used.items() if place[0] in users))
    for key in (key for key in model.parameters if key not in used):
        message = f"the parameter {key} is unused. Use it or remove it."
        source.warn(("parameters", key), message, "unused-parameter")


def load_model_file(path: Path) -> LoadedModel:
    files = _Files(path.parent)
    source = files.load(path)
    # Tables are named from the folder that holds config/.
    study = (folder.parent for folder in path.resolve().parents if folder.name == "config")
    loaded = read_model(source, path.stem, next(study, path.parent)) if source else None
    files.raise_problems()
    assert loaded
    return loaded


def _built(entries: dict[str, T | None]) -> dict[str, T]:
    return {key: value for key, value in entries.items() if value is not None}
