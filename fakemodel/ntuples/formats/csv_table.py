"""Events from a CSV file."""

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.formats.object_rows import event_keys, grouped
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import PathLike
from fakemodel.support.spreadsheets import Sheet, header_name
from fakemodel.support.wording import printable

DEFAULT_COLUMNS = ("event", "flavour", "pt", "eta", "tight")


def _check_unit_row(sheet: Sheet, layout: Layout) -> None:
    wanted = layout.spec.get("units", "GeV")
    for name, unit in sheet.units.items():
        is_momentum = any(
            name == header_name(c.prefix + m) for c in layout.collections for m in layout.momenta
        )
        if is_momentum and unit.lower() != wanted.lower():
            raise InputError(
                f'{sheet.name}: its {name} is in {printable(unit)}, but the layout has "units": "{wanted}"; '
                "make them agree"
            )


def sheet_chunk(path: PathLike, layout: Layout) -> Chunk:
    sheet = Sheet(path, DEFAULT_COLUMNS)

    _check_unit_row(sheet, layout)

    def read(name: str, text: bool) -> Column:
        return Column(sheet.text(name) if text else sheet.numbers(name, exact=True))

    rows = Chunk(sheet.name, 0, len(sheet.lines), sheet.names, read, header_name)
    keys = event_keys(layout, rows)
    return grouped(rows, keys, sheet.lines) if keys else rows
