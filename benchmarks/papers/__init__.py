"""What the five papers print, for the reproduction and the tests."""
