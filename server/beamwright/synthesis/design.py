"""A design, and making one by measuring given weights."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.assessment import Assessment
from beamwright.synthesis.evaluation.metrics import Metrics, Pattern
from beamwright.synthesis.goals.defaults import resolve_goal
from beamwright.synthesis.goals.verdict import misses
from beamwright.synthesis.model.geometry import (
    FLAT_WL,
    ArrayModel,
    build_model,
    check_size,
    vector_of,
    with_default_spacing,
)
from beamwright.synthesis.model.state_space import StateSpace
from beamwright.synthesis.numerics.clock import Stopwatch
from beamwright.synthesis.spec import Spec

StopReason = Literal["completed", "time_limit", "max_evaluations", "goal_met", "interrupted"]


@dataclass(frozen=True, eq=False)
class Excitation:
    """What an array is asked to radiate. The spec is resolved."""

    spec: Spec
    model: ArrayModel
    weights: Complexes
    codes: Integers | None = None  # when the weights are hardware states


@dataclass(frozen=True)
class Improvement:
    elapsed_s: float
    evaluations: int
    level_db: float
    constraints_met: bool


@dataclass(eq=False)
class Design:
    excitation: Excitation
    metrics: Metrics
    misses: list[str]
    notes: list[str] = field(default_factory=list)
    elapsed_s: float = 0.0
    method: str = ""
    algorithm: str = ""
    seed: int = 0
    evaluations: int = 0
    stop_reason: StopReason | None = None
    bound_db: float | None = None
    rounded_metrics: Metrics | None = None
    history: list[Improvement] = field(default_factory=list)


def resolve(spec: Spec) -> tuple[Spec, ArrayModel]:
    """Check a spec's array and goal, and write out their defaults."""
    model = build_model(spec.array, spec.frequency_hz)
    filled = {"array": with_default_spacing(spec.array), "goal": resolve_goal(spec.goal, model)}
    return spec.model_copy(update=filled), model


def excite(spec: Spec, weights: Complexes | None = None, points: Floats | None = None) -> Excitation:
    """A spec's array with given weights, or else uniform and steered; `points` replace its positions."""
    resolved, model = resolve(spec)
    source = "weights" if points is None else "elements"
    if weights is None:
        weights = np.exp(1j * model.steering(vector_of(resolved.goal.beam)))
    elif len(weights) != len(model):
        raise SpecError(source, f"has {len(weights)} entries, but the array has {len(model)} elements.")
    if points is not None:
        model = model.moved_to(points)
        check_size(model, source)
        off_axes = {"linear": points[:, 1:], "circular": points[:, 2:]}.get(model.kind, np.zeros(1))
        if abs(off_axes).max() > FLAT_WL:
            raise SpecError(source, f"leave the axis or plane of the spec's {model.kind} array.")
    weights = np.where(model.working, weights, 0)
    if not abs(weights).max() > 1e-100:
        raise SpecError(source, "leave no working element on.")
    return Excitation(resolved, model, weights)


def rounded(excitation: Excitation, space: StateSpace) -> Excitation:
    codes = space.nearest(excitation.weights)
    return replace(excitation, weights=space.weights(codes), codes=codes)


def compute_metrics(excitation: Excitation, begun: Assessment | None = None) -> Design:
    """`begun` is an assessment of the same excitation, whose work is then not repeated."""
    goal = excitation.spec.goal
    metrics = (begun or Assessment(excitation.model, excitation.weights, goal)).metrics()
    return Design(excitation, metrics, misses(goal, metrics))


def evaluate(spec: Spec, weights: Complexes | None = None, points: Floats | None = None) -> Design:
    clock = Stopwatch()
    notes = []
    if weights is not None and (largest := abs(weights).max(initial=0)) > 1 + 1e-9:
        weights = weights / largest
        notes.append(f"the amplitudes were divided by {largest:.6g}, so that the largest is 1")
    excitation = excite(spec, weights, points)
    if weights is None and spec.states:
        space = StateSpace.stepped(spec.states, excitation.model.working)
        excitation = rounded(excitation, space)
        notes.append("the steering phases were rounded to the spec's states")
    if weights is not None and spec.goal.beam is None:
        excitation = _aimed_at_strongest_lobe(excitation)
        notes.append("goal.beam was not given, so the strongest lobe is taken as the beam")
    design = compute_metrics(excitation)
    design.notes = notes
    design.elapsed_s = clock.elapsed_s
    return design


def _aimed_at_strongest_lobe(excitation: Excitation) -> Excitation:
    spec, model = excitation.spec, excitation.model
    lobe = Pattern(model, excitation.weights).strongest_lobe(near=vector_of(spec.goal.beam))
    goal = spec.goal.model_copy(update={"beam": model.angles(lobe)})
    return Excitation(spec.model_copy(update={"goal": goal}), model, excitation.weights)
