"""Use an installed spingym as a newcomer would: a benchmark, a tune-up on the virtual rack, and every network."""

import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

reached = []


def watch(event, arguments):
    host = {"socket.connect": lambda: arguments[1][0], "socket.getaddrinfo": lambda: arguments[0]}.get(event, str)()
    if len(str(host)) > 1 and host not in ("127.0.0.1", "::1", "localhost"):
        reached.append(host)
        raise OSError(f"{host} is off limits")


def command(*words):
    program = shutil.which("spingym", path=Path(sys.executable).parent)
    return json.loads(subprocess.run([program, *words, "--json"], stdout=subprocess.PIPE, check=True).stdout)


def use_networks():
    import numpy as np

    from spingym.analysis import qubit, readout, transport
    from spingym.devices import Guard, Line, Map, Sweep
    from spingym.devices.simulators.transport import TransportSimulator
    from spingym.learned.policies.policy import shipped_policies

    dot = TransportSimulator(0)
    dot.place(dot.truth.model.with_rates(dot.description.vector({"bias": 5e-3}), [2e9, 5e8, 2e9]))
    guard = Guard(dot)
    wide = guard.measure(Map(Sweep("LP", -0.1, 0.1, 80), Sweep("RP", -0.1, 0.1, 80)))
    assert qubit.find_regime(wide).double_dot
    x, y = transport.find_triangles(wide).pairs[0].centre
    pair = guard.measure(Map(Sweep("LP", x - 0.016, x + 0.016, 17), Sweep("RP", y - 0.016, y + 0.016, 17)))
    assert qubit.blockade_probability(pair, pair) < 0.5
    assert qubit.switch_probability(pair) < 0.5
    assert (
        qubit.coulomb_peak_probability(
            guard.measure(Line(Sweep({"LP": 1, "RP": 1}, -0.05, 0.05, 128), at={"LP": x, "RP": y}))
        )
        > 0.5
    )
    shots = np.random.default_rng(0).normal(0, 0.1, (200, 400))
    shots[::2, 50:150] += 1
    assert readout.find_readout(shots, method="network").spin_up_fraction == 0.5
    assert {"DonorBalance", "TriangleShape", "VirtualGates"} <= set(shipped_policies())


def main():
    sys.addaudithook(watch)
    import spingym
    from spingym.experiments import pair, play

    assert "site-packages" in spingym.__file__
    assert not importlib.util.find_spec("torch")
    rows = command(
        "bench", "--env", "DonorBalance", "--agent", "staged", "--agent", "rl", "--seeds", "1000:1008", "--workers", "2"
    )
    assert all(row["success_rate"] >= 0.75 and not row["errors"] for row in rows), rows
    assert command("tune", "DonorTuneUp", "--device", "lab/device.toml")["verdict"] == "success"
    use_networks()
    assert play(*pair("ChargeState", "rl")).outcome.verdict == "success"
    assert not reached, reached
    print(f"spingym works as installed, on Python {sys.version.split()[0]}.")


if __name__ == "__main__":
    main()
