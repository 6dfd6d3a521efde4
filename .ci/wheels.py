"""Fails if an install without pins would compile a dependency, on any Python that we support.

uv resolves for Pythons and platforms that this machine lacks. Like pip, it takes the newest
version in range, whether or not that has a wheel.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from packaging.specifiers import SpecifierSet

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
PLATFORMS = (
    *("x86_64-manylinux_2_28", "aarch64-manylinux_2_28"),
    *("x86_64-apple-darwin", "aarch64-apple-darwin"),
)
PURE_PYTHON = {"connection-pool"}  # published as source only, with nothing to compile


def without_wheels(python: str, platform: str) -> list[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--extra", "cluster"]
    command += ["--python-version", python, "--python-platform", platform]
    command += ["--format", "pylock.toml", "--quiet"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "15.0"}
    lock = tomllib.loads(subprocess.check_output(command, text=True, env=environment))
    return [
        f"{package['name']} {package['version']} has no wheel for Python {python} on {platform}."
        for package in lock["packages"]
        if not package.get("wheels") and package["name"] not in PURE_PYTHON
    ]


supported = SpecifierSet(tomllib.loads(PROJECT.read_text())["project"]["requires-python"])
pythons = list(supported.filter(f"3.{minor}" for minor in range(20)))
with ThreadPoolExecutor(len(PLATFORMS)) as pool:
    checks = [pool.submit(without_wheels, py, platform) for py in pythons for platform in PLATFORMS]
faults = [line for check in checks for line in check.result()]
if faults:
    sys.exit("\n".join([*faults, "Narrow the range in pyproject.toml and environment.yml."]))
print(f"Nothing needs compiling on Python {', '.join(pythons)}.")
