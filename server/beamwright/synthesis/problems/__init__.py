"""Specs turned into numbers that a method can search without knowing of antennas."""
