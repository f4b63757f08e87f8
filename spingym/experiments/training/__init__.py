"""Training of the networks, which needs the `train` extra. Each network is a subpackage."""

__all__: list[str] = []
