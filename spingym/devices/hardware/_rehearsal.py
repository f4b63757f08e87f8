"""Cable emulated instruments to their simulated chip, as the device file says that the real ones are cabled."""

import re
from collections.abc import Mapping

from qcodes.instrument import InstrumentBase
from qcodes.parameters import ParameterBase

from spingym.errors import InputError

from ..virtual._emulated import Cable, EmulatedInstrument, EmulatedMeter, EmulatedQdac
from ..virtual._emulation import EmulatedBus
from . import _parameters as parameters
from ._meter import signal_factor
from ._output import source_gain
from ._wiring import Wiring


def lay_cables(
    bus: EmulatedBus, wiring: Wiring, bound: Mapping[str, ParameterBase], instruments: Mapping[str, InstrumentBase]
) -> None:
    """Wire each control and signal to the chip's one of that role, and each trigger output to its meter."""
    emulated = {id(instruments[name]): instrument for name, instrument in bus.instruments.items()}
    chip = bus.chip.simulator.description

    def wire(place: str, role: str, gain: float) -> EmulatedInstrument:
        parameter = bound[place]
        last = parameters.chain(parameter)[-1]
        instrument = emulated[id(last.root_instrument)]
        terminal = "_".join(last.name_parts[1:])
        if not re.fullmatch(instrument.terminals, terminal):
            raise InputError(f"emulation: {place} is {last.full_name}, which is not emulated. Name another parameter.")
        cable = Cable(
            role,
            to_instrument=lambda values: parameters.to_instrument(parameter, values * gain),
            to_chip=lambda values: parameters.from_instrument(parameter, values) / gain,
        )
        instrument.wire(terminal, cable)
        return instrument

    for name, control in wiring.controls.items():
        place = f"controls.{name}"
        gain = source_gain(bound[place], control, control.parameter_unit, place)
        wire(place, chip.control(wiring.role(name)).name, gain)
    meters = {}
    for name, signal in wiring.signals.items():
        place = f"signals.{name}"
        factor = signal_factor(bound[place], signal, signal, place)
        meters[name] = wire(place, chip.signal(signal.role or name).name, 1 / factor)
    triggers = wiring.buffered_sweeps.triggers if wiring.buffered_sweeps else {}
    for dac in emulated.values():
        if isinstance(dac, EmulatedQdac):
            dac.meters = [meter for meter in emulated.values() if isinstance(meter, EmulatedMeter)]
            dac.ports = {
                port: meter for name, port in triggers.items() for meter in dac.meters if meter is meters[name]
            }
