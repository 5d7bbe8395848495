"""Events from a CSV file."""

from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.formats.object_rows import event_keys, grouped
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import PathLike
from fakemodel.support.spreadsheets import Sheet, header_name

DEFAULT_COLUMNS = ("event", "flavour", "pt", "eta", "tight")


def sheet_chunk(path: PathLike, layout: Layout) -> Chunk:
    sheet = Sheet(path, DEFAULT_COLUMNS)

    def read(name: str, text: bool) -> Column:
        return Column(sheet.text(name) if text else sheet.numbers(name))

    rows = Chunk(sheet.name, 0, len(sheet.lines), sheet.names, read, header_name)
    keys = event_keys(layout, rows)
    return grouped(rows, keys, sheet.lines) if keys else rows
