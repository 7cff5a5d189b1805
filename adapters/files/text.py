"""From a file's bytes to UTF-8."""

import codecs
import re

from .options import FileError, Note

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gbk"]
_NOT_TEXT = {b"\x93NUMPY": "a NumPy file", b"\x89HDF": "an HDF5 file", b"TDSm": "a TDMS file"}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MOST_CONTROL = 0.01  # of a text's bytes


def as_utf8(data: bytes, encoding: str | None, note: Note) -> bytes:
    """Returns the text with plain line ends, whatever wrote it."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise FileError(f"this is {kind}, not text. Save the table as CSV.")
    if encoding or not data.isascii() or b"\0" in data[:400]:
        data = _decoded(data, encoding, note).replace("\ufeff", "").encode(errors="replace")
    # A logger that loses power pads its file with NULs; DOS programs end theirs with Ctrl-Z.
    data = data.rstrip(b"\0\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _without_nuls(data, note) if b"\0" in data else data


def _without_nuls(data: bytes, note: Note) -> bytes:
    """Serial ports and power cuts leave NULs in a text. A binary file has other controls too."""
    first = data.index(b"\0")
    line, around = data.count(b"\n", 0, first) + 1, data[first : first + 4096]
    scattered = len(re.findall(rb"\0+", around)) > 3 * around.count(b"\n") + 3  # as in UTF-16
    if scattered or len(_CONTROL.findall(around)) > _MOST_CONTROL * len(around):
        raise FileError(f"line {line} holds binary data. If the file is text, name its --encoding.")
    note(f"Skipped the NUL bytes in the text, from line {line}.")
    # Where they replace lost text, the digits on either side are not one number.
    return re.sub(rb"(?<=[\d.])\0\0+(?=[\d.])", b"\n", data).replace(b"\0", b"")


def _decoded(data: bytes, encoding: str | None, note: Note) -> str:
    if encoding is None and _is_damaged_utf8(data):
        note("The file is UTF-8 with some invalid bytes; they show as \ufffd.")
        data = data.decode(errors="replace").encode()
    encoding = encoding or _find_encoding(data, note)
    try:
        return data.decode(encoding)
    except LookupError:
        raise FileError(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FileError(
            f"line {line} is not valid {encoding}. Name the right encoding with --encoding."
        ) from None


def _is_damaged_utf8(data: bytes) -> bool:
    """Other encodings hardly ever make valid UTF-8 sequences by chance."""
    text = data.decode(errors="replace")
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    return 0 < invalid <= valid and b"\0" not in data


def _find_encoding(data: bytes, note: Note) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        encoding = _guess_code_page(data)
        note(
            f"The file is not UTF-8, so it was read as {encoding}. "
            "If names look wrong, pass --encoding."
        )
        return encoding
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    # A lone ° or ü among digits is too little for statistics, and nearly always Western.
    if re.search(rb"[\x80-\xff]{3}", data):
        import charset_normalizer

        wordy = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
        if best := charset_normalizer.from_bytes(wordy, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
