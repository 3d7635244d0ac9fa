"""Cone programs, and their solvers. They know nothing of antennas."""
