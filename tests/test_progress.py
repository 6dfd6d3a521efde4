"""What a long job shows while it runs."""

import json
import logging
import queue
from logging.handlers import QueueHandler

import numpy as np
import pytest

from smokedyn.pipeline import job
from smokedyn.pipeline.job import JobText
from smokedyn.progress import progress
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
    monkeypatch.setattr(job, "collect_seldom", lambda: None)
    monkeypatch.setattr(progress.logger, "handlers", [QueueHandler(lines)])
    text = JobText(json.dumps({"step": "derive/big", "config": {}, "inputs": {}}))
    with job.Job(text, tmp_path / "log"):
        lines.get(timeout=60), lines.get(timeout=60)
    assert capsys.readouterr().err.startswith("derive/big: still running")
