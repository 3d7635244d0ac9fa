"""Tasks that search."""

from collections.abc import Iterator, Sequence
from functools import cache

from beamwright.files.messages import fill
from beamwright.server import convert
from beamwright.server.control.array_model import ArrayModel
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.errors import NotNowError, StartError
from beamwright.server.settings import Cores
from beamwright.synthesis.design import Design, Excitation, measure
from beamwright.synthesis.methods.registry import METHODS
from beamwright.synthesis.pattern import sums
from beamwright.synthesis.search import Pool
from beamwright.synthesis.spec import Direction, Search, Spec
from beamwright.synthesis.steering import Steering
from beamwright.synthesis.synthesize import Task
from beamwright.synthesis.watch import Progress, Watch
from beamwright.v1 import spec_pb2
from beamwright.v1.beam_table_service_pb2 import BeamTable
from beamwright.v1.synthesis_service_pb2 import ListMethodsResponse

_TIME_PER_BEAM_S = 1.0


def search(watch: Watch, cores: Cores, spec: spec_pb2.Spec, model: ArrayModel | None) -> Design:
    task = _task(convert.read_spec(spec), model)
    sums.load_kernels()
    return task.run(_pool(cores), watch)


def check(_: Watch, spec: spec_pb2.Spec, model: ArrayModel | None) -> None:
    _task(convert.read_spec(spec), model).check()


def methods(_: Watch) -> ListMethodsResponse:
    response = ListMethodsResponse()
    for name, method in METHODS.items():
        summary = (method.__doc__ or "").partition("\n")[0]
        entry = response.methods.add(name=name, summary=summary, problems=method.problems)
        for key, field in method.model_fields.items():
            entry.parameters.add(name=key, default_value=field.default, description=field.description)
    return response


def reach_cluster(_: Watch, cores: Cores) -> None:
    try:
        from beamwright.server.compute.worker.cluster import Cluster
    except ImportError:
        raise StartError("--scheduler needs Dask. Install Beamwright with its dask extra.") from None
    assert cores.scheduler
    Cluster.at(cores.scheduler).require()


def steered_table(watch: Watch, model: ArrayModel, commanded: CommandedBeam, beams: Sequence[Direction]) -> BeamTable:
    steering = Steering(model.space, model.layout.points, commanded.designed_weights)

    def steered(beam: CommandedBeam) -> Design:
        codes = steering.codes(beam.shift)
        return measure(Excitation(beam.spec, model.layout, model.space.weights(codes), codes))

    return _table(watch, (steered(commanded.toward(beam)) for beam in beams), len(beams))


def searched_table(
    watch: Watch, cores: Cores, model: ArrayModel, spec: spec_pb2.Spec, beams: Sequence[Direction]
) -> BeamTable:
    wish = convert.read_spec(spec)
    tasks = [_task(_toward(wish, beam), model) for beam in beams]
    return _table(watch, _pool(cores).designs(tasks, Watch(watch.stop)), len(beams))


def _table(watch: Watch, designs: Iterator[Design], size: int) -> BeamTable:
    table = BeamTable(size=size)
    for design in designs:
        if watch.stop.is_set():
            break
        assert design.excitation.codes is not None
        phases, losses, on = design.excitation.codes.T.tolist()
        entry = table.beams.add(phase_codes=phases, attenuation_codes=losses, on=map(bool, on), misses=design.misses)
        entry.peak_sidelobe_db = design.metrics.peak_sidelobe_db
        entry.gain_loss_db = design.metrics.gain_loss_db
        fill(entry.goal, convert.plain(design.excitation.spec.goal))
        watch.progress = Progress(len(table.beams) / size)
    if len(table.beams) < size:
        raise NotNowError("the table was stopped before it was whole.")
    return table


def _toward(spec: Spec, beam: Direction) -> Spec:
    search = spec.search or Search()
    if search.time_limit_s is None and search.max_evaluations is None:
        search = search.model_copy(update={"time_limit_s": _TIME_PER_BEAM_S})
    return spec.model_copy(update={"goal": spec.goal.model_copy(update={"beam": beam}), "search": search})


def _task(spec: Spec, model: ArrayModel | None) -> Task:
    if model is None:
        return Task(spec)
    fitted, notes = model.fit(spec)
    return Task(fitted, model.space, notes)


@cache
def _pool(cores: Cores) -> Pool:
    if not cores.scheduler:
        return Pool(cores.threads)
    from beamwright.server.compute.worker.cluster import ClusterPool

    return ClusterPool(cores.scheduler, cores.threads)
