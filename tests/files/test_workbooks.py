import zipfile

import numpy as np
import openpyxl
import pytest

from beamwright.files import workbooks
from beamwright.files.cuts import read_cut
from beamwright.files.documents import read_document
from beamwright.files.element_patterns import read_element_pattern
from beamwright.files.errors import InputError
from beamwright.files.shifter_tables import read_shifter_table
from beamwright.files.source import Source
from beamwright.files.tables import TableOptions
from beamwright.files.weights import read_weights
from support.readers import read_layout
from support.rigs import line_rig

POINTS = [{"x_m": -1.5, "y_m": 2}, {"x_m": 1.234, "y_m": -3}]
ROWS = [["x_m", "y_m"], [-1.5, 2], [1.234, -3]]


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [
            ["Survey; x and y"],
            [],
            [None, "Y\n(mm)", "X [m]"],
            [None, 2000, -1.5, None, "check"],
            [],
            [None, -3000, 1.234],
        ],
        [["x_m", "y_m"], ["\u22121,5", 2], ["1,234", -3], [None, None, "a note"]],
    ],
)
def test_sheets_as_people_lay_them_out(book, rows):
    assert read_layout(book(Notes=[["Made on Monday"]], Layout=rows)) == POINTS


def test_several_sheets_need_a_name(book):
    path = book(Old=[["x_m"], [7]], New=ROWS)
    with pytest.raises(InputError, match=r"'Old', 'New'. Name one, as book.xlsx#SHEET"):
        read_layout(path)
    (spec := path.with_name("spec.toml")).write_text('[array.custom]\nfile = "book.xlsx#New"')
    assert read_document(spec)["array"]["custom"]["points"] == POINTS
    with pytest.raises(InputError, match="no sheet named 'Newer'"):
        read_layout(path.with_name("book.xlsx#Newer"))


def test_errors_name_the_sheet_and_row(book):
    with pytest.raises(InputError, match=r"book.xlsx#A: line 4: 'y_m' is empty"):
        read_layout(book(A=[*ROWS, [1, "=1+1"]]))  # a formula that was never calculated


def test_bombs_and_other_archives_are_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    with pytest.raises(InputError, match="not a readable workbook"):
        read_layout(path)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read_layout(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match="old or encrypted Excel"):
        read_layout(path)


KINDS = {
    "weights": (read_weights, [["amplitude", "phase_deg"], [1.125, 5.625], [2.125, 11.125]]),
    "cut": (lambda path, **how: read_cut(path, **how)["power"], [["theta_deg", "power_db"], [0, 1.125], [1, 2.125]]),
    "shifter": (
        lambda path, **how: read_shifter_table(path, 2, 1e9, **how),
        [["code", "phase_deg"], [0, 1.125], [1, 180.125]],
    ),
    "pattern": (
        lambda path, **how: read_element_pattern(Source(path), None, None, **how)["magnitude"],
        [["theta_deg", "gain_db"], [0, 3.125], [90, -9.125]],
    ),
}


@pytest.mark.parametrize(("read", "rows"), KINDS.values(), ids=KINDS)
def test_every_kind_of_table_takes_every_form(book, tmp_path, read, rows):
    text = "\n".join(";".join(map(str, row)) for row in rows)
    (path := tmp_path / "table.csv").write_text(text)
    clean = read(path)
    assert np.array_equal(read(book(A=rows)), clean)
    path.write_bytes(("Título\r\n" + text.upper().replace(".", ",").replace("\n", ";\r\n")).encode("utf-16"))
    with pytest.raises(InputError, match=r"line 3: \d,\d25 could be .* decimal"):
        read(path)
    assert np.array_equal(read(path, options=TableOptions(decimal=",")), clean)


def test_a_rig_settles_its_tables_decimal_mark(serve, tmp_path):
    (tmp_path / "shifts.csv").write_text("code;phase_deg\n0;0\n1;179,125\n")
    device = {"driver": "simulated", "phase_bits": 1, "decimal": ","}
    with pytest.raises(InputError, match=r"devices\[0\].decimal is given, but"):
        serve(line_rig(2, [device]))
    state = serve(line_rig(2, [{**device, "phase_table": "shifts.csv"}])).array().steer(90 - 1e-3, 0)
    assert sorted(state.phases_deg) == pytest.approx([0, 179.125])
