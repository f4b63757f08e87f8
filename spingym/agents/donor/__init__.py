"""The recipes of `staged` for the donor environments."""

__all__: list[str] = []
