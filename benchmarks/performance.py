"""Writes the performance page into the given folder. With section names after it, only prints those.

`make bench ONLY="large records"` does that.
"""

import os
import platform
import re
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from bench import calibration, exact, large, page, races, records, safety, scale, solvers, startup, steering, threads
from bench.common import Section, table

_LIBRARIES = ("numpy", "numba", "scipy", "pymoo", "phased-array-modeling", "cvxpy", "clarabel", "finufft")


def written(sections: list[Section]) -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    goals = [[*goal[:3], "yes" if goal[3] else "**no**"] for section in sections for goal in section.goals]
    head = f"""# Performance

`make bench` measures all of this in one run, in about 40 minutes, and writes this page; `make bench ONLY=large`
prints one section. Figures are medians over five
seeds or repeats, with their range. Speeds mean something only beside each other. Hardware is emulated.
[Methods](methods.md#where-the-time-goes) says what limits them.

The machine has {len(os.sched_getaffinity(0))} cores of an {models[0]}, with Python {platform.python_version()},
{libraries}.

{table(["Work", "Aim", "Measured", "Met"], goals)}"""
    return "\n\n".join([head, *(section.text for section in sections)]) + "\n"


def main(folder: Path, *only: str) -> None:
    threadpool_limits(1)
    parts = {"races": partial(races.measure, folder)}
    parts |= {
        part.__name__.split(".")[1]: part.measure
        for part in (large, records, exact, solvers, threads, steering, safety, scale, startup, calibration, page)
    }
    sections = []
    for name in only or parts:
        sections.append(parts[name]())
        print(sections[-1].text, *sections[-1].goals, "", sep="\n", flush=True)
    if not only:
        (folder / "performance.md").write_text(written(sections))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
