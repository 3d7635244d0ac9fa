import pytest
from hypothesis import settings

from beamwright.client import connect
from beamwright.server.app import Server, Settings
from beamwright.testing import emulated_array  # noqa: F401
from support.rigs import write_rig

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMWRIGHT_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.delenv("BEAMWRIGHT_SERVER", raising=False)
    monkeypatch.delenv("BEAMWRIGHT_TOKEN", raising=False)


@pytest.fixture(scope="session")
def server():
    with Server(Settings(threads=2)) as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with connect(server.address) as connected:
        yield connected


@pytest.fixture
def serve(tmp_path):
    """Serve rig tables or files in this process, and return a client."""
    opened = []

    def start(*rigs, **options):
        paths = [write_rig(tmp_path, rig) if isinstance(rig, dict) else rig for rig in rigs]
        opened.append(server := Server(Settings(tuple(paths), **options)))
        opened.append(client := connect(server.address))
        client.server = server
        return client

    yield start
    for each in reversed(opened):
        each.close()
