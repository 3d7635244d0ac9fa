"""The figures that a goal is judged on."""

from dataclasses import dataclass

from beamwright.synthesis.spec import Direction


@dataclass(frozen=True)
class Margin:
    field: str
    what: str
    margin_db: float
    limit_db: float | None


@dataclass(frozen=True, kw_only=True)
class Levels:
    peak_sidelobe_db: float
    peak_sidelobe: Direction | None
    gain_loss_db: float
    mean_sidelobe_db: float | None
    margins: list[Margin]
    dynamic_range_db: float
    ripple_db: float | None = None
    worst_active_reflection_db: float | None = None
    worst_frequency_hz: float | None = None
    worst_beam: Direction | None = None

    def margins_of(self, kind: str) -> list[float]:
        return [margin.margin_db for margin in self.margins if margin.field.startswith(f"goal.{kind}[")]

    def null_depths(self) -> list[float]:
        return [
            (margin.limit_db or 0) - margin.margin_db
            for margin in self.margins
            if margin.field.startswith("goal.nulls[")
        ]
