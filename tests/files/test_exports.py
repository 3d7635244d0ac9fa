import json
import os
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat

from beamwright.client import Custom, Design, Direction, Goal, Grid, InvalidInputError, Line
from beamwright.files.documents import with_files_read
from beamwright.files.errors import InputError
from beamwright.files.weights import read_weights
from support.commands import call
from support.readers import read_layout
from support.rigs import DATA, STEPS, line_rig, needs_data

CST = (
    "# Created by someone\n# unit: millimeters\n# design frequency: 2400000000 Hz\n"
    "# Element\tX\tY\tZ\tMagnitude\tPhase\tPhi\tTheta\tGamma\n"
    "2,5\t0\t0\t0\t1\t0\t0\t0\t0\n1,1\t62.5\t0\t0\t0.5\t-90\t0\t0\t0\n"
)
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture(scope="module")
def design(client):
    array = {"planar": {"columns": 3, "rows": 2}, "failed": [4]}
    goal = {"beam": {"theta_deg": 25, "phi_deg": 40}, "main_lobe_half_width_deg": 50}
    spec = {"frequency_hz": 3e9, "array": array, "goal": goal, "states": STEPS}
    return client.synthesize({**spec, "weights": {"taper": "hamming"}})


def edited(design, tmp_path, **changes):
    (tmp_path / "edited.json").write_text(json.dumps({**design.to_dict(), **changes}))
    return Design.load(tmp_path / "edited.json")


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.tsv"])
def test_layout_and_weights_round_trip(client, design, tmp_path, name):
    design.export(path := tmp_path / name)
    layout = Custom.from_file(path, frequency_hz=3e9)
    again = client.evaluate(layout, read_weights(path), goal=Goal(beam=Direction(25, 40), main_lobe_half_width_deg=50))
    assert again.positions_wl == pytest.approx(design.positions_wl, abs=1e-12)
    assert again.weights == pytest.approx(design.weights, abs=1e-12)
    assert again.metrics.peak_sidelobe_db == pytest.approx(design.metrics.peak_sidelobe_db)


def test_hfss_magnitudes_are_power_and_cst_ones_are_not(client, tmp_path):
    design = client.evaluate(Line(2, spacing_m=0.0625, frequency_hz=2.4e9), [1, -0.5j])
    design.export(path := tmp_path / "sources.csv", "hfss", source_names=["Port1:1", "A[1,2]feed:1"])
    assert path.read_text() == 'Source,Magnitude,Phase\nPort1:1,1W,0deg\n"A[1,2]feed:1",0.25W,270deg\n'
    assert read_weights(path) == pytest.approx([1, -0.5j])
    design.export(path, "cst")
    assert path.read_text().splitlines()[1:] == [
        "# unit: meters",
        "# design frequency: 2400000000 Hz",
        "# Element\tX\tY\tZ\tMagnitude\tPhase\tPhi\tTheta\tGamma",
        "1\t-0.03125\t0\t0\t1\t0\t0\t0\t0",
        "2\t0.03125\t0\t0\t0.5\t270\t0\t0\t0",
    ]


def test_other_writers_sources(tmp_path):
    (path := tmp_path / "sources.csv").write_text("Source,Magnitude,Phase\nA[1,2]feed:1,250mW,-90deg\nB,0.5V,0rad\n")
    assert read_weights(path) == pytest.approx([-0.5j, 0.5])
    path.write_text("My sources\nPhase;Source;Magnitude\n-90,0deg;A[1,2];0,25W\n")
    assert read_weights(path) == pytest.approx([-0.5j])
    path.write_text("Source,Magnitude,Phase\nA,0.25,-90\n")
    with pytest.raises(InputError, match="line 2 should give units"):
        read_weights(path)


def test_a_cst_array_file(tmp_path):
    (path := tmp_path / "array.tsv").write_text(CST)
    assert [point["x_m"] for point in read_layout(path)] == [0, 0.0625]
    assert read_weights(path) == pytest.approx([1, -0.5j])
    with pytest.raises(InputError, match="is in mm"):
        read_layout(path, "m")
    path.write_text(CST.replace("-90\t0\t0", "-90\t0\t30"))
    assert len(read_layout(path)) == 2
    with pytest.raises(InputError, match="line 6 turns its element"):
        with_files_read({"array": {"custom": {"file": "array.tsv"}, "element": {"cosine_exponent": 1}}}, tmp_path)


@needs_data
def test_source_names_come_from_an_hfss_index(client, tmp_path):
    index = DATA / "hfss_exportelement.txt"
    client.evaluate(Custom.from_file(index, frequency_hz=3.5e9)).save(tmp_path / "design.json")
    call("export", tmp_path / "design.json", "--format", "hfss", "--names", index, "--out", tmp_path / "sources.csv")
    lines = (tmp_path / "sources.csv").read_text().splitlines()
    assert len(lines) == 65 and lines[-1].startswith('"A[4,16]')


@pytest.mark.parametrize(("name", "load"), [("a.npz", np.load), ("a.mat", lambda path: loadmat(path, squeeze_me=True))])
def test_arrays(design, tmp_path, name, load):
    design.export(tmp_path / name)
    found = load(tmp_path / name)
    assert np.array_equal(found["weights"], design.weights) and np.array_equal(found["phase_codes"], design.codes[:, 0])
    assert found["positions_m"][1] == pytest.approx([0, -0.25 * 0.0999308, 0], abs=1e-7)
    assert found["peak_sidelobe_db"] == design.metrics.peak_sidelobe_db
    assert json.loads(str(found["design_json"])) == design.to_dict()


def compiled(header, expression):
    source = f'#include <stdio.h>\n#include "{header.name}"\nint main(void) {{ printf("%g", (double)({expression})); }}'
    program = header.with_name("program")
    flags = ["-std=c99", "-Wall", "-Werror", "-pedantic", "-I", header.parent, "-x", "c", "-", "-o", program]
    subprocess.run(["cc", *flags], input=source, text=True, check=True)
    return float(subprocess.check_output([program]))


@needs_cc
def test_c_headers_compile_whatever_they_are_called(design, tmp_path):
    design.export(header := tmp_path / "9;int x=*é.h")
    assert compiled(header, "array_9_int_x_phase_codes[5] + 100 * ARRAY_9_INT_X_ELEMENTS") == design.codes[5, 0] + 600
    assert compiled(header, "array_9_int_x_on[4] + 2 * array_9_int_x_on[3]") == 2


@needs_cc
def test_a_beam_table_as_c(serve, tmp_path):
    table = serve(line_rig(20)).array().create_beam_table("fan", [Direction(-10), Direction(12.5)])
    table.save(saved := tmp_path / "fan.json")
    saved.write_text(saved.read_text().replace('"fan"', '"*/ evil(); /*"'))
    call("export", saved, "--format", "c", "--out", header := tmp_path / "fan.h")
    assert compiled(header, "fan_phase_codes[1][19] + fan_theta_deg[1]") == table.phase_codes[1, 19] + 12.5
    assert "evil" not in header.read_text()
    assert "c or csv" in call("export", saved, "--out", tmp_path / "fan.mat", expect=2).stderr


def test_text_cannot_become_a_formula(design, tmp_path):
    edited(design, tmp_path, notes=["=1+1", "bell\x07"]).export(tmp_path / "a.xlsx")
    cells = {name.value: value for name, value in openpyxl.load_workbook(tmp_path / "a.xlsx")["summary"].rows}
    assert (cells["notes[0]"].value, cells["notes[0]"].data_type, cells["notes[1]"].value) == ("=1+1", "s", "bell?")
    for name in ("=1+1", " @SUM(A1)", "-2", "a;=1", "a\n=1", ""):
        with pytest.raises(InvalidInputError, match=r"source_names\[0\]"):
            design.export(tmp_path / "a.csv", "hfss", source_names=[name] * 6)


def test_what_cannot_be_exported_says_why(client, design, tmp_path):
    plain = client.evaluate(Grid(2, 2), [1, 1j, 1, 1])
    for subject, name, options, message in [
        (plain, "a.h", {}, "has no codes"),
        (plain, "a.tsv", {}, "--frequency"),
        (plain, "a.txt", {}, "format is missing"),
        (design, "a.tsv", {"frequency_hz": 1e9}, "the design is for 3e"),
        (design, "a.csv", {"frequency_hz": 3e9}, "not csv"),
        (design, "a.csv", {"source_names": ["a"]}, "for the hfss format"),
        (design, "a.csv", {"format": "hfss", "source_names": ["a"]}, "has 1 names"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            subject.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
    design.save(path := tmp_path / "design.json")
    assert "also an input" in call("export", path, "--format", "csv", "--out", path, expect=2).stderr


def test_a_failed_write_leaves_the_old_file(design, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.csv"):
        design.export(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
