"""The service as a client with only the stubs sees it."""

import threading

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

from beamwright.client import BeamwrightError, ServerUnavailableError, connect
from beamwright.server.app import Server
from beamwright.server.settings import Settings
from beamwright.testing._bench import shared_workers
from beamwright.v1 import synthesis_service_pb2 as messages
from beamwright.v1.synthesis_service_pb2_grpc import SynthesisServiceStub

ENDLESS = {"array": {"linear": {"elements": 200}}, "thinning": {"active": 150}, "search": {"time_limit_s": 600}}


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address) as opened:
        yield opened


def test_health_and_reflection(channel):
    answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert answer.status == health_pb2.HealthCheckResponse.SERVING
    services = ProtoReflectionDescriptorDatabase(channel).get_services()
    assert {"beamwright.v1.SynthesisService", "beamwright.v1.ArrayService"} <= set(services)


def test_nan_on_the_wire_is_a_bad_request(channel):
    spec = {"array": {"linear": {"elements": 4, "spacing_wl": float("nan")}}}
    with pytest.raises(grpc.RpcError) as caught:
        SynthesisServiceStub(channel).Evaluate(messages.EvaluateRequest(spec=spec))
    request = error_details_pb2.BadRequest()
    rpc_status.from_call(caught.value).details[0].Unpack(request)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    assert request.field_violations[0].field == "array.linear.spacing_wl"


def test_progress_only_improves_and_an_interrupt_keeps_the_best(client):
    levels, stop = [], threading.Event()

    def follow(progress):
        if progress.best_sidelobe_db is not None:
            levels.append(progress.best_sidelobe_db)
        if len(levels) == 4:
            stop.set()

    design = client.synthesize(ENDLESS, on_progress=follow, stop=stop)
    levels.append(design.metrics.peak_sidelobe_db)
    assert design.stop_reason == "interrupted" and levels == sorted(levels, reverse=True)


def test_searches_are_bounded(unstaffed):
    with grpc.insecure_channel(unstaffed().address) as channel:
        calls = []
        for _ in range(8):
            calls.append(SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS)))
            next(calls[-1])
        with pytest.raises(grpc.RpcError) as caught:
            next(SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS)))
    assert caught.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_token_guards_calls_and_streams():
    with Server(Settings(token="right"), shared_workers()) as server:
        with connect(server.address, token="right") as client:
            assert client.methods()[0].name == "auto"
        for token in (None, "wrong"):
            with connect(server.address, token=token) as client:
                for call in (client.methods, lambda client=client: client.synthesize(ENDLESS)):
                    with pytest.raises(BeamwrightError) as caught:
                        call()
                    assert caught.value.code == "UNAUTHENTICATED"
    with connect(server.address) as client, pytest.raises(ServerUnavailableError, match=server.address):
        client.methods()
