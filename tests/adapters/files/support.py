import io

import openpyxl

from online_bsi.adapters.files.options import ReadOptions
from online_bsi.adapters.files.recording import read_recording


def read(content, **options):
    """The recording, and the reader's notes as one text."""
    notes = []
    data = content if isinstance(content, bytes) else content.encode()
    return read_recording(data, ReadOptions(**options), notes.append), "\n".join(notes)


def table(header, rows, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in ([header] if header else []) + list(rows)]
    return "\n".join(lines) + "\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()
