"""Geometry, patterns and searches: a plain NumPy library, internal to the server."""
