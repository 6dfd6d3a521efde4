"""Redrawing the explorer in Chromium, against a frame of a 60 Hz screen."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.builds import Line
from smokedyn.analyses.explorer.compute import program
from smokedyn.analyses.explorer.page import explorer_page
from smokedyn.case import Case
from smokedyn.pipeline.study import load_study

_FRAME = 1000 / 60
# From the slider's event to the new layout, as the first slider is dragged.
_DRAG = """async () => {
    const slider = document.querySelector('input[type=range]');
    const [usual, times] = [slider.valueAsNumber, []];
    for (let i = 0; i < 41; i++) {
        await new Promise(requestAnimationFrame);
        const started = performance.now();
        slider.value = usual * (0.9 + i / 200);
        slider.dispatchEvent(new Event('input'));
        document.body.getBoundingClientRect();
        times.push(performance.now() - started);
    }
    return times.sort((a, b) => a - b)[20];
}"""


def measure() -> Iterator[Line]:
    from playwright.sync_api import sync_playwright

    study, frames = load_study(Path(__file__).parents[1]), {}
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page, path = browser.new_page(), Path(scratch) / "explore.html"
        for name, scenario in study.scenarios.items():
            loaded = study.models[scenario.model]
            if not (loaded.model.strata or loaded.model.why_not_ordinary):
                code = program(
                    Case(loaded.model, scenario.values, scenario.schedule, scenario.starts)
                )
                html = explorer_page(name, name, scenario, loaded.labels, code)
                path.write_text(html, "utf-8")
                page.goto(path.as_uri())
                frames[name] = page.evaluate(_DRAG) / _FRAME
    ranked = sorted(frames, key=frames.__getitem__)
    yield "redraw of the median explorer / a frame", frames[ranked[len(ranked) // 2]], "<=", 1
    yield f"redraw of the slowest ({ranked[-1]}) / a frame", frames[ranked[-1]], "<=", 2
