"""The exact evaluator: every reported figure comes from here."""
