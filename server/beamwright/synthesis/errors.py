class SpecError(ValueError):
    """Input that cannot be used. `field` is the path of the culprit, and `problem` continues the sentence."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field} {problem}")
        self.field = field
        self.problem = problem

    def __reduce__(self) -> tuple[type["SpecError"], tuple[str, str]]:
        return SpecError, (self.field, self.problem)
