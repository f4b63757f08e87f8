"""The station, the device file and the code in the guide, on the simulated instruments that QCoDeS ships."""

import re
from pathlib import Path

from spingym.experiments.checking import check

GUIDE = Path(__file__).resolve().parents[3] / "docs" / "hardware.md"


def test_the_guide_leads_to_a_first_sweep(tmp_path, monkeypatch, clock):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL))
    files = iter(("Keithley_2600.yaml", "Keysight_34465A.yaml"))
    simulated = "address: GPIB::1::INSTR\n    init: {{pyvisa_sim_file: {}}}"
    station = re.sub("address: .*", lambda _: simulated.format(next(files)), blocks["yaml"])
    (tmp_path / "station.yaml").write_text(station, encoding="utf-8")
    (tmp_path / "lab.toml").write_text(blocks["toml"], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    report = check("lab.toml", "DonorTuneUp")
    assert (report.ok, report.controls["TG"].source_limits) == (True, (0, 9))
    assert "a control called LB" in report.lacks["DonorTuneUp"]
    exec(blocks["python"], names := {})
    assert names["scan"].values.tolist() == [1e-8] * 11
    assert clock.now() > 2 * 0.05 / 0.05


def test_a_driver_may_lie_beside_its_station(tmp_path):
    (tmp_path / "own_driver.py").write_text(
        "from qcodes.instrument_drivers.mock_instruments import DummyInstrument as Dac", encoding="utf-8"
    )
    (tmp_path / "station.yaml").write_text("instruments: {dac: {type: own_driver.Dac}}", encoding="utf-8")
    (tmp_path / "lab.toml").write_text(
        """version = 1\nchip = "x"\nstation = "station.yaml"\nsignals.level = { parameter = "dac.dac2", unit = "V" }
        controls.A = { parameter = "dac.dac1", unit = "V", limits = [0, 1], max_step = 0.1, ramp_rate = 1 }""",
        encoding="utf-8",
    )
    assert check(tmp_path / "lab.toml", "DonorTuneUp").ok
