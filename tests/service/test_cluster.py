"""A real Dask scheduler and workers, on loopback."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import pytest

from beamwright.client import Direction, connect
from support.processes import eventually, free_port
from support.rigs import STEPS, line_rig, write_rig

DASK = Path(sys.executable).with_name("dask")
THINNING = {
    "array": {"planar": {"columns": 14, "rows": 14}},
    "thinning": {"active": 110},
    "search": {"max_evaluations": 5_000_000},
}
STATES = {"weights": {"control": "complex"}, "search": {"max_evaluations": 20_000}}


@pytest.mark.long
def test_the_cluster_gives_the_local_result_through_kills_and_an_outage(process, serve, tmp_path):
    port, rig = free_port(), write_rig(tmp_path, line_rig(12, [{"driver": "simulated", **STEPS}]))
    address, local = f"tcp://127.0.0.1:{port}", serve(rig, data_dir=tmp_path / "local")
    expected = local.synthesize(THINNING), local.array().synthesize(STATES)
    with ExitStack() as stack:
        started = []

        def start(*arguments):
            command = [DASK, *arguments, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            started.append(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)))
            stack.callback(started[-1].kill)
            return started[-1]

        start("scheduler", "--port", str(port))
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        observer = stack.enter_context(distributed.Client(address, timeout=60, set_as_default=False))
        observer.wait_for_workers(2)
        client = stack.enter_context(connect(process(scheduler=address, rigs=[rig]).address))
        job = client.jobs.submit(THINNING)
        eventually(lambda: (now := client.jobs.get(job.id).progress) and now.fraction > 0.2, 100)
        workers[0].kill()
        assert client.jobs.wait(job.id).design.on.tolist() == expected[0].on.tolist()
        states = client.array().synthesize(STATES)
        assert (states.codes.tolist(), states.bound_db) == (expected[1].codes.tolist(), expected[1].bound_db)
        tables = [
            each.array().create_beam_table("t", [Direction(5), Direction(30)], spec=STATES) for each in (client, local)
        ]
        assert tables[0].phase_codes.tolist() == tables[1].phase_codes.tolist()
        done = observer.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        assert {"advance", "design"} <= {name.strip("_") for name in done}
        observer.close()
        for each in started:
            each.kill()
        assert client.synthesize(THINNING).on.tolist() == expected[0].on.tolist()  # with no scheduler
        start("scheduler", "--port", str(port))
        last = start("worker", address, "--nthreads", "1", "--no-nanny")
        observer = stack.enter_context(distributed.Client(address, timeout=60, set_as_default=False))
        observer.wait_for_workers(1)

        def is_used():
            client.synthesize(THINNING, time_limit_s=0.3)
            return observer.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))

        eventually(is_used, 60)
        design = client.synthesize(THINNING, on_progress=lambda now: now.fraction > 0.2 and last.kill())
        assert last.poll() and design.on.tolist() == expected[0].on.tolist()
