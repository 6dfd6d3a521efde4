"""Which code and which library versions a script rests on, found from its imports."""

import hashlib
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path

from smokedyn.pipeline.locations import PACKAGE

# A pattern, since parsing every module would slow each start of the workflow.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
# Docstrings and comments say nothing to Python. Other strings are matched so that they are kept.
_STRING = "|".join(rf"{q}{{3}}[\s\S]*?{q}{{3}}|{q}(?:\\.|[^{q}\\\n])*{q}" for q in "\"'")
_WORDS = re.compile(rf'^ *"{{3}}(?:(?!"{{3}})[\s\S])*"{{3}}$|({_STRING})|#.*', re.MULTILINE)
DISTRIBUTIONS = {
    "casadi": ("casadi",),
    "clarabel": ("clarabel",),
    "contourpy": ("contourpy",),
    "flint": ("python-flint",),
    "heyoka": ("heyoka",),
    "jinja2": ("jinja2",),
    "libsbml": ("python-libsbml",),
    "llvmlite": ("llvmlite",),
    "matplotlib": ("matplotlib", "numpy", "pillow", "fonttools"),
    "numpy": ("numpy",),
    "openpyxl": ("openpyxl",),
    "scipy": ("scipy", "numpy"),
    "sympy": ("sympy",),
    "ziamath": ("ziamath", "latex2mathml"),
}


def imported_modules(source: str) -> list[str]:
    """Every module that the source may import, with `from a import b` counted as a and a.b."""
    modules = []
    for origin, names, plain in _IMPORT.findall(source):
        modules += (
            [plain]
            if plain
            else [origin, *(f"{origin}.{n}" for n in re.findall(r"\w+", names) if n.islower())]
        )
    return modules


def bare_code(source: str) -> str:
    lines = map(str.rstrip, _WORDS.sub(r"\1", source).splitlines())
    return "\n".join(filter(None, lines))


@cache
def _modules() -> dict[str, Path]:
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }


@cache
def _read(path: Path) -> tuple[str, frozenset[Path], frozenset[str]]:
    """A file's hash, and the files and the libraries that it uses directly."""
    source = path.read_text(encoding="utf-8")
    source = bare_code(source) if path.suffix == ".py" else source
    modules = imported_modules(source) if path.suffix == ".py" else []
    files = {_modules()[module] for module in modules if module in _modules()}
    if '/ "templates"' in source and path.name != Path(__file__).name:
        files.update((path.parent / "templates").glob("[!.]*[!~]"))
    libraries = {name for module in modules for name in DISTRIBUTIONS.get(module.split(".")[0], ())}
    return hashlib.sha256(source.encode()).hexdigest(), frozenset(files), frozenset(libraries)


@cache
def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


@cache
def fingerprint(script: Path, modules: tuple[str, ...] = ()) -> dict[str, object]:
    """`modules` are those under analyses/ that the script imports by name."""
    pending = [script, *(_modules()[f"smokedyn.analyses.{module}"] for module in modules)]
    files = set(pending)
    while pending:
        new = _read(pending.pop())[1] - files
        files |= new
        pending += new
    hashes = sorted(_read(path)[0] for path in files)
    libraries = sorted({name for path in files for name in _read(path)[2]})
    return {
        "code": hashlib.sha256("".join(hashes).encode()).hexdigest(),
        "libraries": {"python": platform.python_version()}
        | {name: _version(name) for name in libraries},
    }
