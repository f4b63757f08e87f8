"""Turn readings as they were stored into a Scan, whatever order they were taken in."""
