"""Half-wave dipoles side by side, solved by nec2c at a wavelength of 1 m."""

import re
import shutil
import subprocess

import numpy as np
import pytest

needs_nec = pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
FREQUENCY_HZ = 299_792_458.0
THETAS = np.arange(0, 181, 3.0)
PHIS = np.arange(0, 360, 30.0)


def solve(folder, places, volts, thetas=THETAS, phis=PHIS):
    """Dipoles along y at these x, each behind 50 ohms. Returns the ports' currents, and the y-polarised field."""
    cards = ["CE"] + [f"GW {n + 1} 11 {x} -0.235 0 {x} 0.235 0 0.001" for n, x in enumerate(places)] + ["GE 0"]
    cards += [f"LD 4 {n + 1} 6 6 50 0" for n in range(len(places))] + [f"FR 0 1 0 0 {FREQUENCY_HZ / 1e6} 0"]
    cards += [f"EX 0 {n + 1} 6 0 {volt.real:.9f} {volt.imag:.9f}" for n, volt in enumerate(volts + 0j) if volt]
    steps = [np.diff(axis, append=0)[0] for axis in (thetas, phis)]
    cards += [f"RP 0 {len(thetas)} {len(phis)} 1000 {thetas[0]} {phis[0]} {steps[0]} {steps[1]}", "EN"]
    (folder / "in.nec").write_text("\n".join(cards) + "\n")
    subprocess.run(["nec2c", "-iin.nec", "-oout.txt"], cwd=folder, check=True)
    currents, _, pattern = (
        (folder / "out.txt").read_text().partition("CURRENTS AND LOCATION")[2].partition("RADIATION PATTERNS")
    )
    segments = [line.split() for line in currents.splitlines() if re.match(r"\s*\d+\s+\d+\s+-?\d\.", line)]
    ports = np.array([complex(float(row[-4]), float(row[-3])) for row in segments[5::11][: len(places)]])
    rows = np.array([line.split()[-4:] for line in pattern.splitlines() if re.match(r"\s*-?\d+\.\d+\s", line)], float)
    theta, phi = (rows[:, ::2] * np.exp(1j * np.radians(rows[:, 1::2]))).reshape(len(phis), len(thetas), 2).T
    return ports, theta * np.sin(np.radians(phis)) + phi * np.cos(np.radians(phis))


def table_of(fields):
    """From fields of the shape (patterns, thetas, phis)."""
    values = {"magnitude": abs(fields).ravel().tolist(), "phase_deg": np.angle(fields, deg=True).ravel().tolist()}
    return {"theta_deg": THETAS.tolist(), "phi_deg": PHIS.tolist(), **values}


def characterise(folder, places):
    """S, and the embedded patterns without their positions' phases."""
    currents, fields = zip(*(solve(folder, places, volts) for volts in np.eye(len(places))), strict=True)
    sines = np.outer(np.sin(np.radians(THETAS)), np.cos(np.radians(PHIS)))
    return np.eye(len(places)) - 100 * np.array(currents).T, np.array(fields) * np.exp(
        -2j * np.pi * places[:, None, None] * sines
    )


def write_touchstone(path, frequencies_hz, matrices):
    lines = ["# HZ S RI R 50"]
    for frequency, matrix in zip(frequencies_hz, matrices, strict=True):
        rows = [
            " ".join(f"{value.real:.10g} {value.imag:.10g}" for value in row)
            for row in (matrix.T if len(matrix) == 2 else matrix)
        ]
        lines.append(f"{frequency:.12g} " + "\n".join(rows))
    path.write_text("\n".join(lines) + "\n")
    return path
