"""Reading the probe: cuts and sweeps."""
