# Put in your own addresses. While a device file has an [emulation] table, none of them is opened.
instruments:
  qdac:
    type: qcodes_contrib_drivers.drivers.QDevil.QDAC2.QDac2
    address: ASRL3::INSTR
  lockin:
    type: qcodes.instrument_drivers.stanford_research.SR830
    address: GPIB0::8::INSTR
  dmm:
    type: qcodes.instrument_drivers.Keysight.Keysight34465A
    address: GPIB0::22::INSTR
