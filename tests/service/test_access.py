"""Who may act, on real server processes."""

import json
import shutil
import subprocess
import threading
import time
import urllib.request
from contextlib import ExitStack, suppress
from itertools import islice

import grpc
import pytest
import trustme
from google.protobuf import descriptor_pool
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from beamwright.client import BeamwrightError, ServerUnavailableError, Tls, connect
from beamwright.files.errors import InputError
from beamwright.hardware.emulators.rig import EmulatedRig
from beamwright.server.rigs import load_rig
from beamwright.server.settings import Settings, checked_address, load_settings
from beamwright.v1.control_service_pb2 import AcquireLeaseRequest
from beamwright.v1.job_service_pb2 import WatchJobRequest
from support.processes import eventually, free_port, run
from support.rigs import ROOT, line_rig, text_device, write_rig

ENDLESS = {"array": {"linear": {"elements": 60}}, "thinning": {"active": 40}, "search": {"time_limit_s": 600}}
READING = {"Evaluate", "EvaluateReadings", "WatchJob", "WatchState"}


@pytest.fixture
def rig(tmp_path):
    return write_rig(tmp_path, line_rig(16))


def code_of(channel, method, token):
    metadata = [("authorization", f"Bearer {token}")] if token else []
    try:
        call = channel.stream_stream(method)(iter([b""]), metadata=metadata, timeout=20)
        list(islice(call, 1 if method.endswith("WatchState") else None))  # which never ends
        call.cancel()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def test_roles_hold_on_every_rpc_and_secrets_stay_out_of_logs(process, rig, tmp_path, monkeypatch):
    (tmp_path / "viewer").write_text("viewers-secret\n")
    monkeypatch.setenv("BEAMWRIGHT_TOKEN", "operators-secret")
    metrics = f"127.0.0.1:{free_port()}"
    viewer = {"name": "viewer", "role": "read_only", "token_file": "viewer"}
    server = process(rigs=[rig], clients=[viewer], log_format="json", metrics_listen=metrics)
    services = [
        f"beamwright.v1.{name}Service" for name in ("Array", "BeamTable", "Calibration", "Control", "Job", "Synthesis")
    ]
    methods = [method for name in services for method in descriptor_pool.Default().FindServiceByName(name).methods]
    with grpc.insecure_channel(server.address) as channel:
        for method in methods:
            path, reads = (
                f"/{method.containing_service.full_name}/{method.name}",
                method.name in READING or method.name.startswith(("Get", "List")),
            )
            assert code_of(channel, path, None) == code_of(channel, path, "wrong") == "UNAUTHENTICATED"
            assert (code_of(channel, path, "viewers-secret") == "PERMISSION_DENIED") != reads, path
            assert code_of(channel, path, "operators-secret") not in (
                "PERMISSION_DENIED",
                "UNAUTHENTICATED",
                "INTERNAL",
                "UNKNOWN",
            )
        with pytest.raises(grpc.RpcError):
            ProtoReflectionDescriptorDatabase(channel).get_services()
    with connect(server.address) as client:
        with client.array().lease() as mine:
            lease_id = mine._connection.options["metadata"][-1][1]
        trail = str(list(client.audit()))
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert any((line["rpc"], line["who"], line["code"]) == ("Safe", "viewer", "PERMISSION_DENIED") for line in lines)
    assert len(methods) > 25 and "who='viewer', action='Safe'" in trail
    assert not any(secret in trail + server.log.read_text() for secret in ("-secret", lease_id))
    page = (
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{metrics}/metrics").read().decode()
    )
    assert (
        'beamwright_calls_total{code="OK",rpc="Safe"} 1.0' in page
        and 'beamwright_device_faults{array="bench"} 0' in page
    )


def test_mutual_tls(process, rig, tmp_path):
    ours, theirs = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(tmp_path / "ca.pem")

    def issue(name, authority=ours):
        authority.issue_cert("127.0.0.1", common_name=name).private_key_and_cert_chain_pem.write_to_path(
            tmp_path / name
        )
        return Tls(tmp_path / "ca.pem", tmp_path / name, tmp_path / name)

    issue("server")
    clients = [{"name": role, "role": role, "common_name": role} for role in ("operator", "read_only")]
    server = process(rigs=[rig], tls={"certificate": "server", "key": "server", "client_ca": "ca.pem"}, clients=clients)
    with connect(server.address, tls=issue("operator")) as client:
        assert client.array().steer(5).outcome == "verified"
    for tls, code in [
        (issue("read_only"), "PERMISSION_DENIED"),
        (issue("stranger"), "UNAUTHENTICATED"),
        (issue("operator", theirs), "UNAVAILABLE"),
        (Tls(tmp_path / "ca.pem"), "UNAVAILABLE"),
        (None, "UNAVAILABLE"),
    ]:
        with connect(server.address, tls=tls) as client, pytest.raises(BeamwrightError) as caught:
            client.array().safe()
        assert caught.value.code == code


def test_beyond_loopback_needs_tls_and_authentication_or_the_flag(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMWRIGHT_TOKEN", "a token is not enough")
    assert "--allow-insecure" in run("serve", "--listen", "0.0.0.0:0", expect=2).stderr
    assert checked_address("0.0.0.0:1", "listen", True, Settings()) == ("0.0.0.0", 1)
    assert checked_address("0.0.0.0:1", "listen", False, Settings(allow_insecure=True)) == ("0.0.0.0", 1)
    assert load_settings(ROOT / "examples/service/beamwright.toml", {"threads": 3}).rigs[0].is_file()
    (tmp_path / "config.toml").write_text('token = "secret"')
    with pytest.raises(InputError, match="token is not a known key"):
        load_settings(tmp_path / "config.toml", {})


@pytest.mark.long
def test_leases(process, tmp_path):
    server = process(rigs=[write_rig(tmp_path, line_rig(on_exit="safe"))])
    with connect(server.address) as holder, connect(server.address) as other:
        with holder.array().lease("radar 7", timeout_s=1.5) as mine:
            time.sleep(1.7)  # longer than the time-out, so only renewals keep it
            mine.steer(10)
            for call in (
                lambda: other.array().steer(5),
                lambda: other.array().lease().__enter__(),
                other.array().calibrate,
            ):
                with pytest.raises(BeamwrightError, match="leased to radar 7"):
                    call()
            assert other.array().safe().condition == "safe"
            mine.steer(10)
        assert other.array().state().condition == "active"  # a release is no lapse
        connection = holder._connection
        connection.call(connection.control.AcquireLease, AcquireLeaseRequest(holder="crashed", timeout_s=1))
        server.kill()
    server.start()
    with connect(server.address) as other:
        assert other.array().state().lease_holder == "crashed (anonymous)"
        eventually(lambda: not other.array().state().lease_holder)
        with suppress(KeyError), other.array().lease(timeout_s=0.5) as mine:
            mine.steer(10)
            raise KeyError
        eventually(lambda: not other.array().state().lease_holder)
        assert other.array().state().condition == "safe"
        with pytest.raises(BeamwrightError, match="lapsed"):
            mine.steer(10)


@pytest.mark.long
def test_sigterm_drains_calls_and_a_restart_starts_no_transmitter(process, tmp_path):
    path, designs = write_rig(tmp_path, line_rig(4, [text_device(tmp_path / "tty")], transmit=True)), []
    with EmulatedRig(load_rig(path).rig) as emulated:
        server, started = process(rigs=[path]), threading.Event()
        with connect(server.address) as client:
            client.array().steer(10)
            search = threading.Thread(
                target=lambda: designs.append(
                    client.synthesize(ENDLESS, on_progress=lambda p: p.evaluations and started.set())
                )
            )
            search.start()
            started.wait(100)
            assert server.stop() == 0 and not emulated.simulated.weights().any()
            search.join()
            assert designs[0].stop_reason == "interrupted"
            with pytest.raises(ServerUnavailableError):
                client.array().state()
        server.start()
        with connect(server.address) as client:
            client.array().steer(10)
        server.kill()
        emulated.ports[str(tmp_path / "tty")].reset()
        server.start()
        with connect(server.address) as client:
            assert client.array().state().condition == "safe" and not emulated.simulated.weights().any()


def test_watchers_and_silent_calls_cannot_starve_steering_or_safe(process, rig):
    with connect(process(rigs=[rig]).address, timeout_s=60) as client, ExitStack() as stack:
        request, connection, quiet = (
            WatchJobRequest(id=client.jobs.submit(ENDLESS).id),
            client._connection,
            threading.Event(),
        )
        for _ in range(64):
            next(stack.enter_context(connection.stream(connection.jobs.WatchJob, request)))
        with pytest.raises(BeamwrightError, match="limit of 64 watchers"):
            client.jobs.wait(request.id)
        stack.callback(quiet.set)
        evaluate = connection._channel.stream_unary("/beamwright.v1.SynthesisService/Evaluate")
        silent = [evaluate.future(iter(quiet.wait, True)) for _ in range(40)]
        assert client.array().steer(5).outcome == client.array().safe().outcome == "verified"
        assert not any(call.done() for call in silent)


@pytest.mark.skipif(
    not (shutil.which("node") and (ROOT / "examples/node/node_modules").is_dir()), reason="needs `make node`"
)
def test_a_node_client(process, rig, monkeypatch):
    monkeypatch.setenv("BEAMWRIGHT_TOKEN", "secret")
    found = json.loads(subprocess.check_output(["node", ROOT / "examples/node/client.js", process(rigs=[rig]).address]))
    assert found["outcome"] == "OUTCOME_VERIFIED" and found["metrics"]["peak"]["theta_deg"] == pytest.approx(
        20, abs=0.01
    )
