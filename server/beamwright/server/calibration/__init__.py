"""Measuring each element's error: the procedure, and the fits."""
