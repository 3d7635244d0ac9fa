"""The command line, run in this process: a new process for each command would cost seconds."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest import mock

from beamwright.cli.app import run
from beamwright.server.app import Server
from beamwright.server.settings import Settings
from beamwright.testing._bench import shared_workers


class InProcessServer:
    """Stands in for the child process, still behind a real channel."""

    token = None

    def __init__(self, options):
        self._server = Server(Settings(**{key: value for key, value in options.items() if value}), shared_workers())
        self.address, self.close = self._server.address, self._server.close


def quick_servers():
    return mock.patch("beamwright.client._connect.EmbeddedServer", InProcessServer)


def call(*arguments, expect=0):
    out, err, code = io.StringIO(), io.StringIO(), 0
    argv = mock.patch.object(sys, "argv", ["beamwright", *map(str, arguments)])
    with argv, quick_servers(), redirect_stdout(out), redirect_stderr(err):
        try:
            run()
        except SystemExit as ending:
            code = ending.code or 0
    assert code == expect, (arguments, out.getvalue(), err.getvalue())
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def call_json(*arguments):
    return json.loads(call(*arguments, "--json").stdout)
