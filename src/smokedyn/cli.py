"""The `smokedyn` command."""

import argparse
import io
import json
import sys
from pathlib import Path

from smokedyn import __version__
from smokedyn.errors import SmokedynError


def main(arguments: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for Greek names on a narrow console
    options = _parser().parse_args(arguments)
    try:
        return int(options.run(options))
    except SmokedynError as error:
        print(error, file=sys.stderr)
    except OSError as error:
        print(
            f"{error.filename}: {error.strerror}. Check the path and its permissions.",
            file=sys.stderr,
        )
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "smokedyn", description="Set up and check a study; `snakemake` builds it."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")
    init = commands.add_parser("init", help="make a new study; never overwrites a file")
    init.add_argument("folder", type=Path)
    init.add_argument("--papers", action="store_true", help="copy the full examples")
    init.set_defaults(run=_init)
    sbml = commands.add_parser("import", help="write a model and a scenario from an SBML file")
    sbml.add_argument("file", type=Path)
    sbml.add_argument("--name", help="of the model and the scenario; the file's own unless given")
    check = commands.add_parser("check", help="validate the config and show the equations")
    verify = commands.add_parser("verify", help="check the results' checksums and proofs")
    for command, run in ((sbml, _import), (check, _check), (verify, _verify)):
        command.add_argument(
            "folder",
            type=Path,
            nargs="?",
            default=Path(),
            help="the study; this folder unless given",
        )
        command.set_defaults(run=run)
    schema = commands.add_parser("schema", help="print the JSON Schema of one kind of config file")
    schema.add_argument("kind", choices=["model", "scenarios", "claims", "config"])
    schema.set_defaults(run=_schema)
    return parser


def _init(options: argparse.Namespace) -> int:
    from smokedyn.pipeline.new_study import create_study

    written, kept = create_study(options.folder, options.papers)
    for path in kept:
        print(f"kept {path}, which exists already")
    print(f"Wrote {len(written)} files in {options.folder.resolve()}. Run `snakemake` there.")
    return 0


def _import(options: argparse.Namespace) -> int:
    from smokedyn.pipeline.imported_study import import_sbml

    paths, notes = import_sbml(options.file, options.folder, options.name or options.file.stem)
    print(*notes, *(f"wrote {path}" for path in paths), sep="\n")
    return 0


def _check(options: argparse.Namespace) -> int:
    from smokedyn.pipeline.checking import described
    from smokedyn.pipeline.study import load_study

    study = load_study(options.folder)
    for warning in study.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    for line in described(study):
        print(line)
    print(
        f"The config is valid. Models: {len(study.models)}, scenarios: "
        f"{len(study.scenarios)}, claims files: {len(study.claims)}."
    )
    return 0


def _verify(options: argparse.Namespace) -> int:
    from smokedyn.analyses.stability.recheck import recheck
    from smokedyn.pipeline.manifest import verify

    count, differing, unlisted = verify(options.folder)
    sound, faults = recheck(options.folder / "results")
    for line in (*differing, *(f"not in the manifest: {name}" for name in unlisted), *faults):
        print(line)
    if sound or faults:
        print(f"{sound} of {sound + len(faults)} certificates of global stability hold.")
    print(
        f"{len(differing)} of {count} files differ. Run `snakemake` to finish the build; delete "
        "first any result that was edited by hand."
        if differing
        else f"All {count} files match the manifest."
    )
    return int(bool(differing or faults))


def _schema(options: argparse.Namespace) -> int:
    from smokedyn.pipeline.new_study import json_schema

    print(json.dumps(json_schema(options.kind), indent=1))
    return 0
