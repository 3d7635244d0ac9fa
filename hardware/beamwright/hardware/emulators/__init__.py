"""Stand-ins that decode a device's real bytes and set the simulated array."""
