"""The embedded server. It reads its settings from stdin, answers on stdout, and ends when stdin does."""

import json
import logging
import os
import signal
import sys
import threading

from beamwright.files.errors import InputError
from beamwright.hardware.errors import DeviceError
from beamwright.server.errors import StartError, StoreError

_LAST_WORDS_S = 30.0


def _await_parent(parent: int, ended: threading.Event) -> None:
    """A fork of the parent could hold the pipe open, so its process id is watched too."""

    def await_end_of_input() -> None:
        os.read(0, 1)
        ended.set()

    threading.Thread(target=await_end_of_input, daemon=True).start()
    while not ended.wait(0.2) and os.getppid() == parent:
        pass
    ended.set()
    threading.Event().wait(_LAST_WORDS_S)
    os._exit(1)


def _answer(**fields: object) -> None:
    os.write(1, json.dumps(fields).encode() + b"\n")


def main() -> None:
    parent, ended = os.getppid(), threading.Event()
    request = json.loads(sys.stdin.readline() or "null")
    if request is None:
        return
    threading.Thread(target=_await_parent, args=(parent, ended), daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: ended.set())
    logging.basicConfig(format="%(message)s", level=logging.ERROR)

    from beamwright.server.app import Server
    from beamwright.server.settings import Settings

    settings = Settings(**request, embedded=True)
    try:
        with Server(settings) as server:
            _answer(address=server.address)
            ended.wait()
    except InputError as error:
        _answer(error=str(error), field=error.field)
    except (StartError, StoreError, DeviceError) as error:
        _answer(error=str(error))
    except BrokenPipeError:  # the parent has gone
        pass


if __name__ == "__main__":
    main()
    os._exit(0)  # a thread that is still compiling must not keep the process
