"""TRACS, the network that reads charge stability diagrams."""

__all__: list[str] = []
