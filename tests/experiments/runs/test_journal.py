"""Every kind of request comes back from the journal as it was asked, which a replay depends on."""

import numpy as np

from spingym.devices import Burst, Found, Line, Map, Move, Point, Segment, Shots, Stage, Sweep, Trace
from spingym.envs import Measurement
from spingym.experiments.runs._journal import Entry, History, Journal, read_journal
from spingym.scans import Axis, Scan

REQUESTS = [
    Move(at={"A": 0.1 + 0.2}),
    Point(signal="lockin", integration=1 / 3),
    Line(Sweep({"A": 1, "B": -0.4}, -1e-3, 1e-3, 5), at={"field": 0.1}, fast=True),
    Map(Sweep("A", 0, 1, 3), Sweep("B", 1, 0, 2), snake=True),
    Trace(0.03),
    Shots((Segment({"A": 0.01}, 1e-3), Segment({}, 2e-3, Burst(2.5e9, -10, 5e-8))), 7),
]


def test_requests_notes_and_readings_come_back_exactly(tmp_path):
    scan = Scan(np.random.default_rng(0).normal(size=3), (Axis("A", np.linspace(0, 1, 3), "V"),), "current", "A")
    notes = (Stage("Ω"), Found("peak", [0.1], [0.2]))
    journal = Journal(tmp_path / "journal", History())
    journal.begin((0.0,))
    for request in REQUESTS:
        journal.add(Entry(Measurement(request, scan, "Ω", 0.0, 1.0), notes, ((0.0,),), (0.5,)))
    journal.close()
    entries = read_journal(tmp_path / "journal").kept
    assert [entry.measurement.request for entry in entries] == REQUESTS
    assert all(entry.notes == notes and np.array_equal(entry.measurement.scan.values, scan.values) for entry in entries)
