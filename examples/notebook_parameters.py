"""Tune a chip from QCoDeS parameters that a notebook already has. A virtual rack stands in for the fridge.

It prints:

    virtual donor, on a simulated rack
    ...
    DonorTuneUp  lacks nothing
    ...
    Nothing was written.

    success after ... s of lab time
    The Coulomb peaks reach ...e-10 A.
"""

from spingym.devices import Guard, Line, QcodesDevice, Sweep
from spingym.devices.virtual import VirtualRack
from spingym.experiments import pair, play
from spingym.experiments.checking import check

rack = VirtualRack("fridge", simulator="spingym.devices.simulators.donor:DonorSimulator", seed=0)

# Every number is what the chip sees, in the unit beside it.
gate = {"unit": "V", "max_step": 0.01, "ramp_rate": 0.2}
controls = {name: gate | {"parameter": rack.parameters[name], "limits": (0, 2)} for name in ("TG", "LB", "RB")}
for name in ("PL", "DFL", "DFR", "DBL", "DBR"):
    controls[name] = gate | {"parameter": rack.parameters[name], "limits": (-1, 1)}
controls["bias"] = {"parameter": rack.bias, "unit": "mV", "limits": (-2, 2), "max_step": 0.1, "ramp_rate": 2}
current = {
    "parameter": rack.current,
    "unit": "nA",
    "limit": 100,
    "integration_parameter": rack.integration,
    "array": {"parameter": rack.current_array},
}

with QcodesDevice(
    chip="virtual donor",
    controls=controls,
    signals={"current": current},
    digitiser={"sample_rate": 500e3, "bandwidth": 50e3, "longest": 1, "samples_parameter": rack.samples},
    safe_state={"bias": 0},
) as device:
    print(check(device, "DonorTuneUp"))
    try:
        outcome = play(*pair("DonorTuneUp", "staged", device=device)).outcome
        print(f"\n{outcome.verdict} after {outcome.lab_seconds:.0f} s of lab time")

        # A measurement of your own goes through the same guard. Requests are in SI units.
        plunger = outcome.controls["PL"]
        scan = Guard(device).measure(Line(Sweep("PL", plunger - 0.02, plunger + 0.02, 41)))
        print(f"The Coulomb peaks reach {scan.values.max():.2g} {scan.unit}.")
    except BaseException:
        device.make_safe()
        raise

rack.close()
