"""Time a noisy 128 x 128 map of the array with barriers against QArray's, for the same capacitances. CPU time."""

import os

import numpy as np
from timing import milliseconds

from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators.array import ArraySimulator

POINTS = 128
# The map reaches this far (V) each way from one carrier a dot, which shows about four cells.
REACH = 0.08


def compare(dots):
    os.environ["RAYON_NUM_THREADS"] = "1"
    import qarray

    chip = ArraySimulator(0, dots=dots)
    chip.form(20e-6)
    guard = Guard(chip)
    here = guard.position()
    request = Map(*(Sweep(gate, here[gate] - REACH, here[gate] + REACH, POINTS) for gate in ("P1", "P2")), fast=True)
    route = guard.route(request)

    # QArray counts voltages in the plungers' mean cell here. It has no barriers, so those are in the offsets.
    model = chip.truth.model
    maxwell = np.linalg.inv(model.energies.charging)
    gates = maxwell @ model.lever_arms[:, :dots]
    unit = np.diag(gates).mean()
    array = qarray.ChargeSensedDotArray(
        Cdd=np.maximum(-maxwell, 0.0).round(6) / unit,
        Cgd=np.column_stack((gates / unit, np.full(dots, 0.02))),
        Cds=[0.02 / (1 + np.arange(dots))],
        Cgs=[[0.05] * dots + [1]],
        coulomb_peak_width=0.1,
        T=100.0,
        noise_model=qarray.WhiteNoise(1e-2) + qarray.TelegraphNoise(p01=1e-3, p10=1e-2, amplitude=1e-2),
        latching_model=qarray.LatchingModel(dots, p_leads=0.5, p_inter=0.9),
    )
    plungers = np.linalg.solve(model.lever_arms[:, :dots], model.potentials(route.voltages).T).T * unit
    voltages = -np.pad(plungers, ((0, 0), (0, 1))).reshape(POINTS, POINTS, -1)

    theirs = milliseconds(lambda: array.charge_sensor_open(voltages), 3)
    ours = milliseconds(lambda: chip.acquire(request, route), 30)
    guarded = milliseconds(lambda: guard.measure(request), 30)
    print(
        f"{dots} dots: {ours:.1f} ms, {theirs / ours:.0f} times faster than QArray's {theirs:.0f} ms; "
        f"with the guard {guarded:.1f} ms, {theirs / guarded:.0f} times"
    )


if __name__ == "__main__":
    for dots in (2, 4):
        compare(dots)
