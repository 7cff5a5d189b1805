"""The one table in a ZIP archive."""

import io
import lzma
import re
import zipfile
import zlib

from .options import FileError, Note, quote
from .source import check_size

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
_NO_TABLE = re.compile(
    r"(?i)/$|(?:^|/)(?:\.[^./]|__MACOSX|readme|licen[cs]e)|\.(?:md|pdf|png|jpe?g|html?|m|py)$"
)


def is_archive(data: bytes) -> bool:
    """True for a sound ZIP archive that is no workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, ValueError, RuntimeError):
        return False


def unzip(data: bytes, wanted: str | None, note: Note) -> tuple[bytes, bool]:
    """Returns a file of the archive, and whether the name `wanted` served to choose it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
        named = [name for name in names if wanted in (name, name.rpartition("/")[2])]
        if len(chosen := named or names) != 1:
            listing = ", ".join(map(quote, names[:40]))
            raise FileError(
                f"the ZIP archive has several files. Choose one with --sheet: {listing}."
                if names
                else "the ZIP archive holds no table"
            )
        check_size(size := archive.getinfo(chosen[0]).file_size)
        if len(archive.namelist()) > 1 and not named:
            note(f"Read {quote(chosen[0])} from the archive.")
        try:
            with archive.open(chosen[0]) as member:
                return member.read(size + 1), bool(named)
        except _DAMAGE as error:
            raise FileError(f"the ZIP archive is damaged or locked: {error}") from None
