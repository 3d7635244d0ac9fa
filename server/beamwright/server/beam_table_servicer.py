from collections.abc import Callable, Iterator

import grpc

from beamwright.server import convert
from beamwright.server.background import with_progress
from beamwright.server.beam_tables import MAX_BEAMS, Tables, make_table
from beamwright.server.stations import Stations, ticket_for
from beamwright.synthesis.search import Pool, Watch
from beamwright.v1 import beam_table_service_pb2 as messages
from beamwright.v1.beam_table_service_pb2_grpc import BeamTableServiceServicer


class BeamTableServicer(BeamTableServiceServicer):
    def __init__(self, stations: Stations, tables: Tables, pool: Pool) -> None:
        self._stations, self._tables, self._pool = stations, tables, pool

    def CreateBeamTable(
        self, request: messages.CreateBeamTableRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.CreateBeamTableResponse]:
        station, watch = self._stations.choose(request.array), Watch()
        ticket_for(station, context)
        convert.check_count("beams", len(request.beams), MAX_BEAMS)
        beams = [convert.read_beam(beam, station.loaded.layout, f"beams[{n}]") for n, beam in enumerate(request.beams)]
        spec = convert.read_spec(request.spec) if request.HasField("spec") else None
        context.add_callback(watch.stop.set)

        def work(report: Callable[[float], None]) -> messages.BeamTable:
            table = make_table(station, request.name, beams, spec, self._pool, watch, report)
            self._tables.put(station, table)
            return table

        table = yield from with_progress(work, lambda done: messages.CreateBeamTableResponse(fraction=done), context)
        yield messages.CreateBeamTableResponse(table=table)

    def ListBeamTables(
        self, request: messages.ListBeamTablesRequest, context: grpc.ServicerContext
    ) -> messages.ListBeamTablesResponse:
        station, response = self._stations.choose(request.array), messages.ListBeamTablesResponse()
        for name in station.records.table_names():
            table = self._tables.get(station, name)
            table.ClearField("beams")
            response.tables.append(table)
        return response

    def GetBeamTable(
        self, request: messages.GetBeamTableRequest, context: grpc.ServicerContext
    ) -> messages.GetBeamTableResponse:
        return messages.GetBeamTableResponse(table=self._tables.get(self._stations.choose(request.array), request.name))

    def DeleteBeamTable(
        self, request: messages.DeleteBeamTableRequest, context: grpc.ServicerContext
    ) -> messages.DeleteBeamTableResponse:
        station = self._stations.choose(request.array)
        ticket_for(station, context)
        self._tables.delete(station, request.name)
        return messages.DeleteBeamTableResponse()
