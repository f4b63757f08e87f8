"""The roles that an environment can do without, and what doing without them costs."""

import numpy as np

from spingym.devices import Description
from spingym.envs import SearchTask, Task

# What is lost without each role. Any other role of an environment's simulator is simply not used.
_COSTS = {
    "S": "the charge sensor is used as it stands, and cannot be put back on its flank when the plungers push it off",
    "bias": "the bias stays as you have set it, and a safe state cannot switch it off",
    "field": "the field stays as you have set it",
}


def unfilled(task: Task, description: Description) -> dict[str, str]:
    """Return each optional role that a device leaves unfilled, with what that costs."""
    full = task.simulator(np.random.default_rng(0), "lab").description
    required = " ".join(task.lacks(description)).replace(",", " ").split()
    has = {*description.names, *(signal.name for signal in description.signals)}
    # The first signal is the device's main one, whatever it is called.
    offered = [*full.names, *(signal.name for signal in full.signals[1:])]
    costs = {
        role: _COSTS.get(role, "the recipes cannot use it, and work with the other controls and signals alone")
        for role in offered
        if role not in has and role not in required
    }
    if "leakage" not in has:
        untested = "" if isinstance(task, SearchTask) else "the gates are not tested before the tune-up, and "
        costs["leakage"] = f"{untested}a gate that breaks down is noticed only if the main signal passes its limit"
    if full.fast_integration and not description.fast_integration:
        costs["fast_sweeps"] = "sweeps are made with the DC sources, at their ramp rates"
    return costs
