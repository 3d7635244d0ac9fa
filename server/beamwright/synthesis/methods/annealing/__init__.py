"""Hardware states, by annealing."""
