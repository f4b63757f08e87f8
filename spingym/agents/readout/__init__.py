"""The recipe of `staged` for spin readout."""

__all__: list[str] = []
