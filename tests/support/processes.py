import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

COMMAND = str(Path(sys.executable).with_name("beamwright"))


def run(*arguments, expect=0, **options):
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stderr
    return done


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


@contextmanager
def running(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([COMMAND, *map(str, arguments)], text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def eventually(condition, within_s=20):
    deadline = time.monotonic() + within_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as finder:
        return finder.getsockname()[1]


class ServerProcess:
    """`beamwright serve`, which can be killed and started again at the same address."""

    def __init__(self, folder, config):
        self.address = config.get("listen") or f"127.0.0.1:{free_port()}"
        name = self.address.rpartition(":")[2]
        self.config, self.log = folder / f"config-{name}.json", folder / f"log-{name}.txt"
        self.config.write_text(json.dumps({"listen": self.address, **config}, default=str))
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [COMMAND, "serve", "--config", self.config], stdout=subprocess.PIPE, stderr=log, start_new_session=True
            )
        with self.process.stdout as out:
            assert out.readline().startswith(b"listening on"), self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
