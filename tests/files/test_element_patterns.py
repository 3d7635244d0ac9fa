import numpy as np
import pytest

from beamwright.client import Custom, Direction, ElementPattern, Goal, InvalidInputError, Line, Null
from beamwright.files.element_patterns import read_element_pattern
from beamwright.files.errors import InputError
from beamwright.files.source import Source
from support.reference import unit
from support.rigs import DATA, line_rig, needs_data

THETAS, PHIS = np.linspace(0, 180, 37), np.linspace(0, 360, 25)


def dipole(theta_deg, phi_deg, gain=1 + 0j):
    """A short dipole along x, whose directivity is 1.5: Re and Im of Etheta, then of Ephi."""
    theta, phi = np.radians([theta_deg, phi_deg])
    fields = gain * np.array([np.cos(theta) * np.cos(phi), -np.sin(phi)])
    return " ".join(f"{part:.8e}" for part in fields.view(float))


def ffd(gain=lambda theta, phi: 1 + 0j):
    return "0 180 37\n0 360 25\n" + "".join(f"{dipole(t, p, gain(t, p))}\n" for t in THETAS for p in PHIS)


def nec_row(theta, phi):
    fields = np.array(dipole(theta, phi).split(), float).view(complex)
    polar = " ".join(f"{abs(each):.8E} {np.angle(each, deg=True):.2f}" for each in fields)
    return f"{theta:.2f} {phi:.2f} 0 0 0 0 0 {'LINEAR' if theta else ''} {polar}\n"


FILES = {
    "a.ffd": ffd(),
    "b.ffd": "0,180,37\n0,360,25\nfrequencies 2\n"
    + "".join(f"Frequency {hz}\n" + ffd(lambda *_, g=g: g).split("\n", 2)[2] for hz, g in ((1e9, 0j), (2e9, 1j))),
    "c.ffs": "// CST\n3.0\n\n// Type\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n-1\n-1\n-1\n2e9\n// Samples\n25 37\n"
    + "".join(f"{p} {t} {dipole(t, p)}\n" for p in PHIS for t in THETAS),
    "d.ffe": "##File Type: Far field\n** note\n#Frequency: 2E+09\n"
    '# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
    + "".join(f"{t} {p} {dipole(t, p)} 0\n" for p in PHIS for t in THETAS),
    "e.out": "FREQUENCY= 2.0E+03 MHZ\n- RADIATION PATTERNS -\n\na\nb\nc\n"
    + "".join(nec_row(t, p) for p in PHIS[:12] for t in np.r_[-THETAS[:0:-1], THETAS])
    + "\nEND\n",
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_dipole(client, tmp_path, name):
    (tmp_path / name).write_text(FILES[name])

    def metrics(polarisation, theta, phi):
        element = ElementPattern(file=tmp_path / name, polarisation=polarisation)
        layout = Custom.from_positions([[0, 0]], "wl", frequency_hz=2e9, element=element)
        return client.evaluate(layout, goal=Goal(beam=Direction(theta, phi))).metrics

    assert metrics(None, 0, 0).directivity_dbi == pytest.approx(10 * np.log10(1.5), abs=0.03)
    assert (metrics(None, 60, 180).scan_loss_db, metrics(None, 60, 270).scan_loss_db) == pytest.approx(
        (6.02, 0), abs=0.01
    )
    assert metrics("rhcp", 0, 0).directivity_dbi == pytest.approx(10 * np.log10(0.75), abs=0.03)
    assert (metrics("x", 60, 45).scan_loss_db, metrics("phi", 20, 30).scan_loss_db) == pytest.approx(
        (2.5, 6.02), abs=0.01
    )


def test_a_plain_table(client, tmp_path):
    (tmp_path / "table.csv").write_text("Theta (deg);Gain (dBi)\n0;6\n45;3,0\n90;-20\n")
    line = Line(4, element=ElementPattern(file=tmp_path / "table.csv"))
    assert client.evaluate(line, goal=Goal(beam=Direction(-45))).metrics.scan_loss_db == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.ffd", FILES["a.ffd"].rsplit("\n", 2)[0], "promises 925 rows"),
        ("a.ffd", "0 180 1e9\n0 360 1e9\n1 0 0 0", "promises"),
        ("a.ffd", FILES["a.ffd"].replace("1.00000000e+00", "nan", 1), "line 3 should hold 4 numbers"),
        ("a.ffd", "", "ends before"),
        ("c.ffs", FILES["c.ffs"].replace("2e9", "5e9"), "only at 5e\\+09"),
        ("t.csv", "theta_deg,gain_db\n0,0\n60,-3\n", "0 to at least 90"),
        ("t.csv", "theta_deg,phi_deg,gain_db\n0,0,0\n90,0,-3\n0,90,0\n90,90,-3\n", "whole turn"),
    ],
    ids=range(7),
)
def test_broken_files(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_element_pattern(Source(tmp_path / name), None, 2e9)


def test_one_pattern_per_element(client, serve, tmp_path):
    def gain(element, theta, phi):
        return (1 + 0.2 * np.sin(element + 2 * unit(theta, phi)[0])) * np.exp(
            0.3j * element * np.cos(np.radians(theta))
        )

    rows = [f"A[1,{n}]feed:1 e{n} {0.075 * n} 0 0 \n" for n in range(8)]
    (index := tmp_path / "exportelement.txt").write_text("Source Name  File Name  X  Y  Z\n" + "".join(rows) + "\n")
    for n in range(8):
        (tmp_path / f"e{n}.ffd").write_text(ffd(lambda theta, phi, n=n: gain(n, theta, phi)))
    array = {"custom": {"file": str(index)}, "element": {"file": str(index), "polarisation": "x"}}
    line = Line(8, frequency_hz=2e9, element=ElementPattern(**array["element"]))
    design = client.optimize_weights(
        line, "complex", goal=Goal(beam=Direction(10), main_lobe_half_width_deg=22, nulls=[Null(-40, depth_db=-70)])
    )

    def field(theta):
        gains = [gain(n, abs(theta), 180 * (theta < 0)) for n in range(8)]
        return abs(design.weights * gains @ np.exp(2j * np.pi * design.positions_wl @ unit(theta))) * np.cos(
            np.radians(theta)
        )

    assert (
        20 * np.log10(field(-40) / field(10)) == pytest.approx(design.metrics.null_depths_db[0], abs=0.01)
        and design.goal_met
    )
    assert design.metrics.peak_sidelobe_db < design.bound_db + 0.02
    served = serve({**line_rig(probe={"driver": "simulated"}), "frequency_hz": 2e9, "array": array}).array()
    served.steer(20)
    cut = served.measure(np.linspace(-77, 77, 100))
    assert cut.power_db == pytest.approx(cut.predicted_db, abs=1e-3)
    assert served.calibrate().gains_db == pytest.approx(np.zeros(8), abs=1e-6)
    with pytest.raises(InvalidInputError, match="one component"):
        client.evaluate(Line(8, element=ElementPattern(file=index)))


@needs_data
def test_the_hfss_sample(client):
    path = DATA / "hfss_exportelement_1_6deg.ffd"
    volts = np.reshape(read_element_pattern(Source(path), None, 3.5e9)["magnitude"], (31, 60))
    assert (volts.max(), volts[1, 43]) == pytest.approx((13.4380, 13.4380), abs=1e-4) and volts[0] == pytest.approx(
        np.full(60, 13.3369), abs=1e-4
    )
    single = Custom.from_positions([[0, 0]], "wl", element=ElementPattern(file=path))
    assert client.evaluate(single, goal=Goal(beam=Direction(6, 258))).metrics.directivity_dbi == pytest.approx(
        6.61, abs=0.03
    )
    assert (
        client.evaluate(single, goal=Goal(beam=Direction(3))).metrics.scan_loss_db < 0.15
    )  # complex means lose 6.5 dB
    assert client.evaluate(Custom.from_file(DATA / "hfss_exportelement.txt", frequency_hz=3.5e9)).on.sum() == 64


@needs_data
def test_the_nec_sample(client):
    single = Custom.from_positions(
        [[0, 0]], "wl", frequency_hz=298e6, element=ElementPattern(file=DATA / "nec2c_diphalf.nout")
    )
    horizon, halfway = (client.evaluate(single, goal=Goal(beam=Direction(theta))).metrics for theta in (90, 45))
    assert (horizon.directivity_dbi, halfway.scan_loss_db) == pytest.approx((5.23, 5.23 - 1.06), abs=0.05)
