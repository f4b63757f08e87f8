"""Real instruments behind the Device protocol: the device file, the station, the lock and the ramps."""
