"""Making tables of precomputed beams, and turning their entries back into aims."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from beamwright.files.errors import InputError, shown
from beamwright.files.formats import BEAM_TABLE_VERSION
from beamwright.files.messages import fill, to_table
from beamwright.hardware.errors import UnsupportedError
from beamwright.server import convert
from beamwright.server.control.arrays import task_for
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.controller import ArrayController
from beamwright.server.errors import NotFoundError
from beamwright.synthesis.design import Design, Excitation, measure
from beamwright.synthesis.search import Pool, Watch
from beamwright.synthesis.spec import Direction, Goal, Search, Spec
from beamwright.synthesis.steering import Steering
from beamwright.v1.beam_table_service_pb2 import BeamTable

MAX_BEAMS, MAX_CODES = 4096, 4_000_000
_TIME_PER_BEAM_S = 1.0


def make_table(
    controller: ArrayController,
    name: str,
    beams: Sequence[Direction],
    spec: Spec | None,
    pool: Pool,
    watch: Watch,
    on_progress: Callable[[float], None],
) -> BeamTable:
    known, layout, aim = controller.corrections, controller.loaded.layout, controller.present_aim()
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", name):
        raise InputError("name", f"is {shown(name)}, but it should be 1 to 64 letters, digits, - and _.")
    if not 0 < len(beams) * len(layout) <= MAX_CODES:
        raise InputError("beams", f"has {len(beams)} entries; beams times elements should be 1 to {MAX_CODES:,}.")
    table = BeamTable(format_version=BEAM_TABLE_VERSION, name=name, array=controller.loaded.rig.name, size=len(beams))
    table.fingerprint = known.fingerprint
    if spec is None:
        steering = Steering(known.space, layout.points, aim.designed_weights)
        steered = ((each.spec, steering.codes(each.shift)) for each in map(aim.toward, beams))
        designs: Iterator[Design] = (
            measure(Excitation(aimed, layout, known.space.weights(codes), codes)) for aimed, codes in steered
        )
    else:
        designs = pool.designs([task_for(known, _toward(spec, beam)) for beam in beams], watch)
    for index, design in enumerate(designs, 1):
        on_progress(index / len(beams))
        assert design.excitation.codes is not None
        phases, losses, on = design.excitation.codes.T.tolist()
        entry = table.beams.add(phase_codes=phases, attenuation_codes=losses, on=map(bool, on), misses=design.misses)
        entry.peak_sidelobe_db, entry.gain_loss_db = design.metrics.peak_sidelobe_db, design.metrics.gain_loss_db
        fill(entry.goal, convert.plain(design.excitation.spec.goal))
    on_progress(1.0)
    return table


def _toward(spec: Spec, beam: Direction) -> Spec:
    search = spec.search or Search()
    if search.time_limit_s is None and search.max_evaluations is None:
        search = search.model_copy(update={"time_limit_s": _TIME_PER_BEAM_S})
    return spec.model_copy(update={"goal": spec.goal.model_copy(update={"beam": beam}), "search": search})


class Tables:
    """Stored tables. Each array's last used one stays in memory."""

    def __init__(self) -> None:
        self._recent: dict[ArrayController, tuple[BeamTable, dict[int, CommandedBeam]]] = {}
        self._lock = threading.Lock()

    def get(self, controller: ArrayController, name: str) -> BeamTable:
        table = controller.records.table(name)
        if table is None:
            names = ", ".join(controller.records.table_names()) or "none"
            raise NotFoundError(f"there is no beam table {shown(name)}. Tables: {names}.")
        table.stale = table.fingerprint != controller.corrections.fingerprint
        return table

    def put(self, controller: ArrayController, table: BeamTable) -> None:
        with self._lock:
            controller.records.set_table(table)
            self._recent.pop(controller, None)

    def delete(self, controller: ArrayController, name: str) -> None:
        with self._lock:
            controller.records.delete_table(self.get(controller, name).name)
            self._recent.pop(controller, None)

    def aim(self, controller: ArrayController, name: str, index: int) -> CommandedBeam:
        with self._lock:
            if controller not in self._recent or self._recent[controller][0].name != name:
                self._recent[controller] = (self.get(controller, name), {})
            table, aims = self._recent[controller]
        known = controller.corrections
        if table.fingerprint != known.fingerprint:
            raise UnsupportedError(
                f"the rig, calibration or failures have changed since {name} was made. Make it again."
            )
        if not 0 <= index < table.size:
            raise InputError("table_beam.index", f"is {index}, but {name} has beams 0 to {table.size - 1}.")
        if index not in aims:
            entry = table.beams[index]
            goal = Goal.model_validate(to_table(entry.goal))
            assert goal.beam
            weights = known.space.weights(np.c_[entry.phase_codes, entry.attenuation_codes, entry.on].astype(np.int64))
            aims[index] = CommandedBeam(controller.loaded.spec.model_copy(update={"goal": goal}), weights, goal.beam)
        return aims[index]
