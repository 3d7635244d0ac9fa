"""A channel's codes as the fields of a template, and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamwright.hardware.dialect.templates import Template, Values
from beamwright.hardware.states import ATTENUATION, ON, PHASE

COLUMNS = {
    "phase_code": PHASE,
    "phase_deg": PHASE,
    "phase_value": PHASE,
    "delay_code": PHASE,
    "delay_ps": PHASE,
    "attenuation_code": ATTENUATION,
    "attenuation_db": ATTENUATION,
    "on": ON,
}
FIELDS = ("channel", *COLUMNS)
QUANTITIES = {PHASE: "phase", ATTENUATION: "attenuation", ON: "on"}
Row = list[int]  # one channel's codes


def columns_of(*templates: Template) -> set[int]:
    return {COLUMNS[name] for template in templates for name in template.formats if name in COLUMNS}


@dataclass(frozen=True)
class Codec:
    first_channel: int
    phase_states: int
    step_db: float
    attenuation_states: int
    phase_values: tuple[float, ...] = ()  # what to send for each phase code, from a measured table
    step_ps: float = 0.0  # of a delay line

    @property
    def step_deg(self) -> float:
        return 360 / self.phase_states

    @property
    def highest(self) -> Row:
        return [self.phase_states - 1, self.attenuation_states - 1, 1]

    def values(self, template: Template, rows: list[Row], channel: int) -> Values:
        """Fields in groups come from every row, and the others from the channel's."""
        values: dict[str, Any] = {}
        for name in template.formats:
            if name not in FIELDS:
                continue
            if name in template.listed:
                values[name] = [self._value(name, row, number) for number, row in enumerate(rows)]
            else:
                values[name] = self._value(name, rows[channel], channel)
        return values

    def read_into(self, rows: list[Row], values: Values, channel: int) -> None:
        """Set the codes that the values give. One that is no state's may be out of range."""
        for name, value in values.items():
            if name in COLUMNS:
                for number, each in enumerate(value) if isinstance(value, list) else [(channel, value)]:
                    rows[number][COLUMNS[name]] = self._code(name, each)

    def _value(self, name: str, row: Row, channel: int) -> float:
        if name == "channel":
            return channel + self.first_channel
        code = row[COLUMNS[name]]
        if name == "phase_deg":
            return code * self.step_deg
        if name == "delay_ps":
            return round(code * self.step_ps, 9)
        if name == "attenuation_db":
            return round(code * self.step_db, 9)
        return self.phase_values[code] if name == "phase_value" else code

    def _code(self, name: str, value: float) -> int:
        if name == "phase_value":
            misses = abs(np.array(self.phase_values) - value)
            return int(misses.argmin()) if misses.min() <= self.value_tolerance else -1
        step = {"phase_deg": self.step_deg, "attenuation_db": self.step_db, "delay_ps": self.step_ps}.get(name, 1)
        return min(round(value / (step or 1)), 2**31)

    @cached_property
    def value_tolerance(self) -> float:
        return 0.25 * float(np.diff(np.sort(self.phase_values)).min())
