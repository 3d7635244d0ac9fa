"""The service as a client with only the stubs sees it."""

import threading
import time

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

from beamwright.client import BeamwrightError, ServerUnavailableError, connect
from beamwright.server.app import Server
from beamwright.server.settings import Settings
from beamwright.synthesis.search import Pool
from beamwright.v1 import synthesis_service_pb2 as messages
from beamwright.v1.synthesis_service_pb2_grpc import SynthesisServiceStub
from support.processes import eventually

ENDLESS = {"array": {"linear": {"elements": 200}}, "thinning": {"active": 150}, "search": {"time_limit_s": 600}}


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address) as opened:
        yield opened


@pytest.fixture
def slices(monkeypatch):
    """When each slice of search work was handed out."""
    times, submit = [], Pool.submit
    monkeypatch.setattr(Pool, "submit", lambda *arguments: (times.append(time.monotonic()), submit(*arguments))[1])
    return times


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


def test_cancelling_stops_the_search(channel, slices):
    events = SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS))
    next(event for event in events if event.progress.evaluations)
    events.cancel()
    cancelled = time.monotonic()
    eventually(lambda: time.monotonic() > slices[-1] + 0.5)
    assert slices[-1] < cancelled + 1


def test_a_deadline_stops_the_search(channel, slices):
    with pytest.raises(grpc.RpcError) as caught:
        list(SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS), timeout=1))
    expired = time.monotonic()
    eventually(lambda: time.monotonic() > slices[-1] + 0.5)
    assert caught.value.code() is grpc.StatusCode.DEADLINE_EXCEEDED and slices[-1] < expired + 1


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


def test_searches_are_bounded(serve):
    with grpc.insecure_channel(serve().server.address) as channel:
        calls = []
        for _ in range(8):
            calls.append(SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS)))
            next(calls[-1])
        with pytest.raises(grpc.RpcError) as caught:
            next(SynthesisServiceStub(channel).Synthesize(messages.SynthesizeRequest(spec=ENDLESS)))
    assert caught.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_token_guards_calls_and_streams():
    with Server(Settings(token="right")) as server:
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
