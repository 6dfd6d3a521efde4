"""Checks of a finished results folder: its pages in a browser, its LaTeX in TeX."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
_HOST = r"\documentclass{article}\usepackage{amsmath,graphicx,longtable}"
_INSPECT = """() => ({
    text: document.body.innerText,
    links: [...document.querySelectorAll('a')].map(a => a.href),
    broken: [...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    math: [...document.querySelectorAll('svg.math')].map(svg => svg.getBBox().width),
    overflow: document.documentElement.scrollWidth - innerWidth,
    injected: document.querySelectorAll('b, script').length,
})"""


@contextmanager
def phone():
    """A page of Chromium at phone width. It must ask for nothing but files, and throw nothing."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("no Chromium is on the PATH")
    from playwright.sync_api import sync_playwright

    requests, errors = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=_QUIET).new_page(
            viewport={"width": 375, "height": 700}
        )
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors and all(url.startswith(("file:", "data:", "blob:")) for url in requests)


def browse(results):
    """Opens every page, checks it, and returns each one's text."""
    texts = {}
    with phone() as page:
        for path in results.rglob("*.html"):
            page.goto(path.as_uri())
            seen = page.evaluate(_INSPECT)
            scripts = int(path.name == "explore.html")
            assert (seen["broken"], seen["overflow"], seen["injected"]) == ([], 0, scripts), path
            for link in seen["links"]:
                target = Path(unquote(urlparse(link).path))
                assert (
                    link.startswith("file:") and target.is_file() and target.is_relative_to(results)
                ), link
            assert (
                all(seen["math"])
                and "\\frac" not in seen["text"]
                and "too long to show" not in seen["text"]
            ), path
            assert seen["math"] or "models" not in path.parts, path
            texts[path.relative_to(results).as_posix()] = seen["text"]
    return texts


def typeset(results, scratch):
    """Compiles every LaTeX file, and returns how many there are."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on the PATH")
    files = list(results.rglob("*.tex"))
    for path in files:
        source = path.read_text()
        if "\\documentclass" not in source:
            source = f"{_HOST}\\begin{{document}}\n{source}\\end{{document}}"
        (scratch / "trial.tex").write_text(source)
        command = [
            "pdflatex",
            "-halt-on-error",
            "-interaction=nonstopmode",
            "-no-shell-escape",
            "trial.tex",
        ]
        done = subprocess.run(
            command, cwd=scratch, capture_output=True, text=True, errors="replace"
        )
        assert done.returncode == 0, f"{path}\n{done.stdout[-1500:]}"
    return len(files)
