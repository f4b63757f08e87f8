"""The recipes of `staged` for the transport environments."""

__all__: list[str] = []
