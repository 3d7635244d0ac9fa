"""A private server, as a child process on loopback."""

import json
import secrets
import subprocess
from collections.abc import Mapping
from contextlib import suppress

from beamwright.embedding import server_process
from beamwright.values.errors import BeamwrightError, InvalidInputError

_STOP_S = 35


class EmbeddedServer:
    def __init__(self, settings: Mapping[str, object]) -> None:
        self.token = secrets.token_urlsafe(32)
        self._process = server_process(has_arrays=bool(settings["rigs"]))
        assert self._process.stdin
        assert self._process.stdout
        try:
            self._process.stdin.write(json.dumps({**settings, "token": self.token}).encode() + b"\n")
            self._process.stdin.flush()
            answer = json.loads(self._process.stdout.readline() or "{}")
            if "field" in answer:
                raise InvalidInputError(answer["error"], answer["field"])
            if "address" not in answer:
                raise BeamwrightError(answer.get("error", "the embedded server ended before it was ready."))
        except BaseException:
            self.close()
            raise
        self.address: str = answer["address"]

    def close(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        try:
            self._process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
