"""The search loop, its islands, and the best design so far."""
