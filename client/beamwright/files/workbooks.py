"""Excel workbooks: sheets in as lines of text, and rows out as cells that can never be formulas."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path

from beamwright.files.errors import InputError, shown

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_COLUMNS = 256
MAX_SHEETS = 64
SEPARATOR = ";"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """book.xlsx#Layout names one sheet of a workbook."""
    match = re.fullmatch(r"(.*?\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(match[1]), match[2]) if match else (path, None)


def read_sheets(path: Path, data: bytes, only: str | None, most_rows: int) -> dict[str, list[str]]:
    """Each visible sheet, or just the one named, as CSV lines. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError("", f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB.", path)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = [s for s in book.worksheets if (s.title == only if only else s.sheet_state == "visible")]
            if only and not sheets:
                names = ", ".join(map(shown, book.sheetnames[:10]))
                raise InputError("", f"has no sheet named {shown(only)}. It has: {names}.", path)
            if len(sheets) > MAX_SHEETS:
                raise InputError("", f"has over {MAX_SHEETS} sheets. Name one, as {path.name}#SHEET.", path)
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            return {
                sheet.title: [_line(row) for row in islice(sheet.iter_rows(values_only=True), most_rows)]
                for sheet in sheets
            }
    except InputError:
        raise
    except Exception:  # the parser raises whatever a damaged part leads to
        raise InputError("", "is not a readable workbook. Save it as .xlsx or CSV.", path) from None


def _line(row: Sequence[object]) -> str:
    text = io.StringIO()
    cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row[:MAX_COLUMNS]]
    csv.writer(text, delimiter=SEPARATOR, lineterminator="").writerow(cells)
    return text.getvalue()


def workbook_bytes(sheets: Mapping[str, Iterable[Sequence[object]]]) -> bytes:
    """Each sheet's first row is its header."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGHI":
            sheet.column_dimensions[letter].width = 30 if letter == "A" and len(book.worksheets) > 1 else 16
        for row in rows:
            cells = list(row)
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cells[index] = cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("?", value))
                    cell.data_type, cell.quotePrefix = "s", True  # text even if it starts with =, and after editing
            sheet.append(cells)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
