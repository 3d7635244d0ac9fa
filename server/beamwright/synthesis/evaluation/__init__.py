"""The exact evaluator, which every reported figure comes from."""
