from collections.abc import Callable, Iterator

import grpc

from beamwright.server import convert
from beamwright.server.control.arrays import ServedArrays, guard_for
from beamwright.server.control.beam_tables import MAX_BEAMS, Tables, make_table
from beamwright.server.rpc.progress import with_progress
from beamwright.synthesis.search import Pool, Watch
from beamwright.v1 import beam_table_service_pb2 as messages
from beamwright.v1.beam_table_service_pb2_grpc import BeamTableServiceServicer


class BeamTableServicer(BeamTableServiceServicer):
    def __init__(self, arrays: ServedArrays, tables: Tables, pool: Pool) -> None:
        self._arrays, self._tables, self._pool = arrays, tables, pool

    def CreateBeamTable(
        self, request: messages.CreateBeamTableRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.CreateBeamTableResponse]:
        controller, watch = self._arrays.choose(request.array), Watch()
        guard_for(controller, context)
        convert.check_count("beams", len(request.beams), MAX_BEAMS)
        beams = [
            convert.read_beam(beam, controller.loaded.layout, f"beams[{n}]") for n, beam in enumerate(request.beams)
        ]
        spec = convert.read_spec(request.spec) if request.HasField("spec") else None
        context.add_callback(watch.stop.set)

        def work(report: Callable[[float], None]) -> messages.BeamTable:
            table = make_table(controller, request.name, beams, spec, self._pool, watch, report)
            self._tables.put(controller, table)
            return table

        table = yield from with_progress(work, lambda done: messages.CreateBeamTableResponse(fraction=done), context)
        yield messages.CreateBeamTableResponse(table=table)

    def ListBeamTables(
        self, request: messages.ListBeamTablesRequest, context: grpc.ServicerContext
    ) -> messages.ListBeamTablesResponse:
        controller, response = self._arrays.choose(request.array), messages.ListBeamTablesResponse()
        for name in controller.records.table_names():
            table = self._tables.get(controller, name)
            table.ClearField("beams")
            response.tables.append(table)
        return response

    def GetBeamTable(
        self, request: messages.GetBeamTableRequest, context: grpc.ServicerContext
    ) -> messages.GetBeamTableResponse:
        return messages.GetBeamTableResponse(table=self._tables.get(self._arrays.choose(request.array), request.name))

    def DeleteBeamTable(
        self, request: messages.DeleteBeamTableRequest, context: grpc.ServicerContext
    ) -> messages.DeleteBeamTableResponse:
        controller = self._arrays.choose(request.array)
        guard_for(controller, context)
        self._tables.delete(controller, request.name)
        return messages.DeleteBeamTableResponse()
