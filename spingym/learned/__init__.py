"""The networks: shipped weights, and inference on arrays. Each network is a subpackage."""

__all__: list[str] = []
