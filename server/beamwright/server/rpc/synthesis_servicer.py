import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict

import grpc

from beamwright.files.errors import InputError
from beamwright.files.messages import fill, to_table
from beamwright.files.validation import validate
from beamwright.server import convert
from beamwright.server.control.arrays import ServedArrays
from beamwright.server.errors import NotFoundError
from beamwright.server.rpc.progress import check_wanted
from beamwright.synthesis import limits
from beamwright.synthesis.compiling import is_compiling
from beamwright.synthesis.design import evaluate
from beamwright.synthesis.geometry import unit, vector_of
from beamwright.synthesis.methods.registry import METHODS
from beamwright.synthesis.pattern.cuts import beam_cut, map_points, uv_levels_db
from beamwright.synthesis.pattern.metrics import Pattern
from beamwright.synthesis.search import Pool, Progress, Watch
from beamwright.synthesis.tolerances import Tolerances, study
from beamwright.v1 import design_pb2
from beamwright.v1 import synthesis_service_pb2 as messages
from beamwright.v1.synthesis_service_pb2_grpc import SynthesisServiceServicer

_SEARCH_THREADS = 16  # the limit on searches, and as many again that are winding down
_PROGRESS_EVERY_S = 0.1


class SynthesisServicer(SynthesisServiceServicer):
    def __init__(self, pool: Pool, arrays: ServedArrays) -> None:
        self._pool, self._arrays = pool, arrays
        self._jobs = ThreadPoolExecutor(_SEARCH_THREADS, "job")
        self._watches: dict[str, Watch] = {}

    def interrupt_all(self) -> None:
        for watch in list(self._watches.values()):
            watch.stop.set()

    def Synthesize(
        self, request: messages.SynthesizeRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.SynthesizeResponse]:
        spec = convert.read_spec(request.spec)
        task = self._arrays.task(spec, request.array if request.HasField("array") else None)
        search_id, watch = secrets.token_hex(8), Watch()
        self._watches[search_id] = watch
        if not context.add_callback(watch.stop.set):
            watch.stop.set()
        job = self._jobs.submit(task.run, self._pool, watch)
        try:
            while not job.done():
                yield self._progress(search_id, watch.progress)
                wait([job], _PROGRESS_EVERY_S)
            yield messages.SynthesizeResponse(design=convert.write_design(job.result()))
        finally:
            del self._watches[search_id]

    def InterruptSearch(
        self, request: messages.InterruptSearchRequest, context: grpc.ServicerContext
    ) -> messages.InterruptSearchResponse:
        watch = self._watches.get(request.search_id)
        if watch is None:
            raise NotFoundError("search_id names no running search.")
        watch.stop.set()
        return messages.InterruptSearchResponse()

    def Evaluate(self, request: messages.EvaluateRequest, context: grpc.ServicerContext) -> messages.EvaluateResponse:
        spec = convert.read_spec(request.spec)
        if request.elements and request.weights:
            raise InputError("weights", "cannot be given beside elements, which hold their own.")
        if request.elements:
            design = evaluate(spec, *convert.read_elements(request.elements))
        else:
            design = evaluate(spec, convert.read_weights("weights", request.weights) if request.weights else None)
        response = messages.EvaluateResponse(design=convert.write_design(design))
        if request.HasField("tolerances"):
            tolerances = validate(Tolerances, to_table(request.tolerances), "tolerances")
            report = study(design.excitation, tolerances, lambda: check_wanted(context))
            fill(response.design.tolerance_report, convert.plain(report))
        return response

    def GetPattern(
        self, request: messages.GetPatternRequest, context: grpc.ServicerContext
    ) -> messages.GetPatternResponse:
        excitation = convert.read_design(request.design)
        layout, beam = excitation.layout, excitation.spec.goal.beam
        assert beam
        if request.HasField("grid"):
            thetas, phis = convert.read_grid(request.grid, limits.MAX_PATTERN_POINTS)
        else:
            thetas, phis = beam_cut(layout, beam, None, limits.MAX_PATTERN_POINTS)
        levels = Pattern(layout, excitation.weights).levels_db(unit(thetas[:, None], phis), vector_of(beam))
        pattern = design_pb2.Pattern(theta_deg=thetas.tolist(), phi_deg=phis.tolist(), level_db=levels.ravel().tolist())
        return messages.GetPatternResponse(pattern=pattern)

    def GetUvMap(self, request: messages.GetUvMapRequest, context: grpc.ServicerContext) -> messages.GetUvMapResponse:
        excitation = convert.read_design(request.design)
        points = request.points if request.HasField("points") else map_points(excitation.layout)
        if not 2 <= points <= limits.MAX_MAP_POINTS:
            raise InputError("points", f"is {points}, but it should be from 2 to {limits.MAX_MAP_POINTS:,}.")
        levels = uv_levels_db(excitation.layout, excitation.weights, vector_of(excitation.spec.goal.beam), points)
        return messages.GetUvMapResponse(map=design_pb2.UvMap(points=points, level_db=levels.ravel().tolist()))

    def ListMethods(
        self, request: messages.ListMethodsRequest, context: grpc.ServicerContext
    ) -> messages.ListMethodsResponse:
        response = messages.ListMethodsResponse()
        for name, method in METHODS.items():
            summary = (method.__doc__ or "").partition("\n")[0]
            entry = response.methods.add(name=name, summary=summary, problems=method.problems)
            for key, field in method.model_fields.items():
                entry.parameters.add(name=key, default_value=field.default, description=field.description)
        return response

    @staticmethod
    def _progress(search_id: str, progress: Progress) -> messages.SynthesizeResponse:
        event = messages.Progress(search_id=search_id, compiling=is_compiling(), **asdict(progress))
        return messages.SynthesizeResponse(progress=event)
