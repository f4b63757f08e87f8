from ._fast import FastSpinReadout as FastSpinReadout
