"""What a long job shows while it runs."""

import json
import logging
import queue
from logging.handlers import QueueHandler
from types import SimpleNamespace

import numpy as np
import pytest

from smokedyn import progress
from smokedyn.pipeline import job
from smokedyn.pipeline.job import JobText
from smokedyn.pipeline.snakemake_internals import Internals
from smokedyn.pipeline.terminal import Progress
from smokedyn.solve.workers import fill


@pytest.mark.parametrize("workers", [1, 2])
def test_shared_work_reports_its_share(workers, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    out = np.zeros((1, 8))
    with caplog.at_level(logging.INFO, "smokedyn"):
        fill(out, 2, lambda part, target: target.fill(part.start), workers, "blocks")
    assert caplog.messages == [f"blocks: {share}% done" for share in (0, 25, 50, 75)]
    assert out.tolist() == [[0, 0, 2, 2, 4, 4, 6, 6]]


def test_a_job_with_no_steps_to_count_shows_that_it_is_alive(tmp_path, monkeypatch, capsys):
    lines = queue.SimpleQueue()
    monkeypatch.setattr(job, "_HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(job.gc, "freeze", lambda: None)
    monkeypatch.setattr(progress.logger, "handlers", [QueueHandler(lines)])
    text = JobText(json.dumps({"step": "derive/big", "config": {}}), 600)
    params = SimpleNamespace(job=text, digest="")
    with job.Job(SimpleNamespace(params=params, log=[tmp_path / "log"])):
        lines.get(timeout=60), lines.get(timeout=60)
    assert capsys.readouterr().err.startswith("derive/big: still running")


def test_a_terminal_gets_one_bar_in_place_of_the_jobs(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    shown, handler, asked = Progress(), logging.Handler(), SimpleNamespace()
    handler.name, asked.dryrun = "DefaultStreamHandler", False
    asked.verbose = asked.printshellcmds = False
    monkeypatch.setattr(logging.getLogger("snakemake.logging"), "handlers", [handler])
    workflow = Internals(SimpleNamespace(output_settings=asked))
    workflow.filter_terminal(lambda rule: rule == "ours", shown.show, shown.wipe)

    def passes(**fields):
        return handler.filter(logging.makeLogRecord({"msg": "", **fields}))

    assert not any(passes(event="progress", done=done, total=4) for done in (1, 2))
    assert not passes(event="job_info") and not passes(event="job_error", rule_name="ours")
    output = capsys.readouterr().err
    assert output.endswith("#-" + "-" * 19 + "] 2 of 4 steps (50%) done") and "\n" not in output
    assert passes(event="job_error", rule_name="theirs") and passes(msg="Nothing to be done")
