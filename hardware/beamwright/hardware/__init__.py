"""Rigs, device drivers, their emulators, and the simulated array."""
