"""Pictures and the report. Internal: `Evaluator.plot` and `Evaluator.report` are their public face."""
