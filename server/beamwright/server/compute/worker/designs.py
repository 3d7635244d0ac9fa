"""Designs to messages and back."""

import dataclasses

from beamwright.files.formats import DESIGN_VERSION, check_version
from beamwright.files.messages import fill
from beamwright.server.convert import plain, read_elements, read_spec, write_elements
from beamwright.synthesis.design import Design, Excitation, excite
from beamwright.v1 import design_pb2


def read_design(message: design_pb2.Design) -> Excitation:
    check_version(message.format_version, DESIGN_VERSION)
    return excite(read_spec(message.spec), *read_elements(message.elements))


def write_design(design: Design) -> design_pb2.Design:
    table = plain(dataclasses.replace(design, excitation=None))  # type: ignore[arg-type]
    del table["excitation"]
    table.update(format_version=DESIGN_VERSION, spec=plain(design.excitation.spec), goal_met=not design.misses)
    message = fill(design_pb2.Design(), table)
    excitation = design.excitation
    message.elements.extend(
        write_elements(excitation.model, excitation.weights, excitation.codes, excitation.spec.goal.beam)
    )
    return message
