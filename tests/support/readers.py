from beamwright.files import layouts
from beamwright.files.source import Source
from beamwright.files.tables import TableOptions


def read_layout(path, unit=None, decimal=None, has_pattern=False, **options):
    return layouts.read_layout(Source(path), unit, TableOptions(decimal, **options), has_pattern)
