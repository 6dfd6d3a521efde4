"""Where the package, the workflow and the examples are: in a wheel, or in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
BUNDLE = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]


# An input of the summary and the front page, so that a run replaces those that a failure left.
LAST_FAILURE = Path("logs/last_failure.txt")
# An input of the manifest, so that a full build runs after a partial one has added files.
LAST_ADDITION = Path(".snakemake/smokedyn/last_addition.txt")
