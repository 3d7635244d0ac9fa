"""Who may reach the page, tried with plain requests."""

import http.client
import ssl
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import trustme

from beamwright.client import InvalidInputError
from beamwright.web.app import PageServer
from support.rigs import line_rig

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
REQUESTS = [("GET", "/", {}, 200), ("GET", "/assets/page.js", {}, 200), ("GET", "/live", UPGRADE, 101)]


def status_of(address, method, path, query=None, context=None, **headers):
    parts = urlsplit(address)
    kind = http.client.HTTPSConnection if context else http.client.HTTPConnection
    with closing(kind(parts.netloc, timeout=20, **{"context": context} if context else {})) as connection:
        connection.request(method, f"{path}?{parts.query if query is None else query}", headers=headers)
        with connection.getresponse() as response:
            return response.status


def test_nothing_is_served_without_the_key_or_to_another_site(serve):
    client = serve(line_rig())
    client.array().steer(10)
    with closing(PageServer(client, "127.0.0.1:0", None, allow_insecure=False)) as page:
        port = urlsplit(page.address).port
        strangers = [
            {"query": ""},
            {"query": "key=wrong%C3%A9"},
            {"Origin": "http://elsewhere.example"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Host": f"rebound.example:{port}", "Origin": f"http://rebound.example:{port}"},
        ]
        for method, path, headers, allowed in [*REQUESTS, ("POST", "/safe", {}, 200)]:
            assert {status_of(page.address, method, path, **headers, **each) for each in strangers} == {403}
            assert client.array().state().condition == "active"
            assert status_of(page.address, method, path, **headers, Origin=f"http://127.0.0.1:{port}") == allowed
        assert client.array().state().condition == "safe"
        assert status_of(page.address, "GET", "/assets/..%2Fapp.py") == 404


def test_beyond_loopback_it_needs_tls(serve):
    with pytest.raises(InvalidInputError, match="--tls-certificate"):
        PageServer(serve(line_rig()), "192.0.2.1:0", None, allow_insecure=False)


def test_it_serves_https(serve, tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "certificate")
    issued.private_key_pem.write_to_path(tmp_path / "key")
    context = ssl.create_default_context()
    authority.configure_trust(context)
    tls = (tmp_path / "certificate", tmp_path / "key")
    with closing(PageServer(serve(line_rig()), "127.0.0.1:0", tls, allow_insecure=False)) as page:
        assert page.address.startswith("https://") and status_of(page.address, "GET", "/", context=context) == 200
