"""What every picture shares: colours, labels, and saving."""

import io
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from beamwright.files.errors import InputError
from beamwright.files.formats import PICTURE_SUFFIXES
from beamwright.files.text import check_writable, write_atomically

# Okabe and Ito's colours. Dashes and marks tell series apart in grey too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#8c8c8c"
_DASHES = ("-", "--", "-.", ":")
_MARKS = "os^Dv"


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def mark_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKS[index % len(_MARKS)], "linestyle": "none"}


def literal(text: str) -> str:
    """A user's text, which Matplotlib must neither read as mathematics nor hide for its leading underscore."""
    plain = "".join(letter if letter.isprintable() else "?" for letter in text[:60]).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def signed(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "\N{MINUS SIGN}")


def legend_below(axes: Axes, columns: int = 3) -> None:
    """Outside the axes, where it can hide no lobe."""
    if not axes.get_legend_handles_labels()[0]:
        return
    drop_in = 0.25 if axes.name == "polar" else 0.45
    below = axes.transAxes + ScaledTranslation(0, -drop_in, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    axes.legend(ncols=columns, frameon=False, fontsize="small", columnspacing=1.2, **place)


def time_axis(axes: Axes) -> None:
    """Logarithmic, with plain numbers. Call it after drawing."""
    axes.set(xscale="log", xlabel="Time (s)")
    first, last = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 300 * first else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError("", f"should end in one of: {', '.join(PICTURE_SUFFIXES)}.", path)
    check_writable(path)


def rendered(figure: Figure, suffix: str, dpi: int = 200) -> bytes:
    image = io.BytesIO()
    # Journals refuse Type 3 fonts, and a dense pattern overflows the renderer unless it is drawn in parts.
    with rc_context({"pdf.fonttype": 42, "agg.path.chunksize": 10_000}):
        figure.savefig(image, format=suffix.lower().removeprefix("."), dpi=dpi, bbox_inches="tight")
    return image.getvalue()


def save(figure: Figure, path: Path) -> None:
    check_picture_path(path)
    write_atomically(path, rendered(figure, path.suffix))
