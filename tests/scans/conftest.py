"""Scans with known content, and QCoDeS itself as the writer of databases."""

import contextlib

import numpy as np
import pytest

from spingym.scans import Axis, Scan


@pytest.fixture
def line():
    """A pinch-off curve with noise."""
    gate = np.linspace(-800, 0, 81)
    current = 2 / (1 + np.exp(-(gate + 400) / 30)) + np.random.default_rng(0).normal(0, 0.01, gate.size)
    return Scan(current, (Axis("B1", gate, "mV"),), "current", "nA")


@pytest.fixture
def diagram():
    """A map that is not square, and has no symmetry to hide a flip or a swap."""
    x, y = np.linspace(-50, 45, 20), np.linspace(100, 230, 14)
    values = 3 + np.tanh((x + 0.3 * y[:, None] - 60) / 10) + np.random.default_rng(1).normal(0, 0.02, (14, 20))
    return Scan(values, (Axis("P2", y, "mV"), Axis("P1", x, "mV")), "current", "nA")


@pytest.fixture(scope="session")
def assert_same():
    """Compare two scans up to rounding and the direction of their axes."""

    def compare(found, expected, *, names=True, jitter=0.0):
        found, expected = found.ascending(), expected.ascending()
        assert found.values.shape == expected.values.shape
        np.testing.assert_allclose(found.values, expected.values, rtol=1e-9)
        for one, other in zip(found.axes, expected.axes, strict=True):
            np.testing.assert_allclose(one.values, other.values, rtol=1e-9, atol=jitter + 1e-12)
        if names:
            assert [(q.name, q.unit) for q in (*found.axes, found)] == [
                (q.name, q.unit) for q in (*expected.axes, expected)
            ]

    return compare


@pytest.fixture
def measuring():
    """Open a QCoDeS run in a database. `parameters` maps each name to (unit, type, setpoints)."""
    from qcodes.dataset import Measurement, connect, load_or_create_experiment

    @contextlib.contextmanager
    def run(file, parameters, journal="WAL", shapes=None):
        with contextlib.closing(connect(file)) as connection:
            connection.execute(f"PRAGMA journal_mode={journal}")
            measurement = Measurement(load_or_create_experiment("cooldown", "chip 7", conn=connection), name="sweep")
            for name, (unit, kind, setpoints) in parameters.items():
                measurement.register_custom_parameter(name, unit=unit, paramtype=kind, setpoints=setpoints)
            measurement.set_shapes(shapes)
            with measurement.run() as saver:
                yield saver

    return run
