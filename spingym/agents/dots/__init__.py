"""The recipes of `staged` for the dot-array environments."""

__all__: list[str] = []
