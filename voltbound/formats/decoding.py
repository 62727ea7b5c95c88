"""From a file to its bytes, and from bytes to text."""

import codecs
import gzip
import re
import zlib
from collections.abc import Callable
from io import BufferedIOBase, BytesIO
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or workbook",
    b"\xd0\xcf\x11\xe0": "an old Office file",
    b"BZh9": "bzip2 data",
}
_ARCHIVES |= {b"\xfd7zXZ": "xz data", b"%PDF": "a PDF"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,200}encoding=["']([\w.-]+)""")
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp850", "cp932", "gbk", "cp949", "cp950", "mac_roman"]
_CHUNK, _SAMPLE_WORDS = 2**20, 2000


def read_bytes(path: Path) -> bytes:
    """Gzip is undone. Its size is first counted and not kept, so a bomb takes no memory."""
    try:
        with path.open("rb") as file:
            data = file.read(size_limits.FILE_BYTES + 1) if not path.is_file() else _whole(file, path.stat().st_size)
        check_size(len(data))
        if not data.startswith(b"\x1f\x8b"):
            return data
        with gzip.GzipFile(fileobj=BytesIO(data)) as stream:
            size = 0
            while chunk := stream.read(_CHUNK):
                check_size(size := size + len(chunk), " once it is decompressed")
        return gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def _whole(file: BufferedIOBase, size: int) -> bytes:
    check_size(size)
    return file.read()


def check_size(size: int, when: str = "") -> None:
    if size > size_limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {size_limits.FILE_BYTES / 2**20:g} MiB{when}")


def decode(data: bytes, note: Callable[[str, int], None]) -> str:
    """By a byte-order mark, then as UTF-8, then by an XML declaration, and last by a guess of which `note` hears."""
    if kind := next((kind for mark, kind in _ARCHIVES.items() if data.startswith(mark)), None):
        raise InputError(f"this is {kind}, not a text file; unpack it, or save it as text or .xlsx", line=1)
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and (data[0:4:2] == b"\0\0") != (data[1:4:2] == b"\0\0"):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(f"the text is not valid {encoding}", line=line)
    if b"\0" in data:
        raise InputError("this is not a text file", line=line)
    if declared := _DECLARED.match(data):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, ValueError):  # an editor has saved it anew, and left the declaration
            pass
    page = _code_page(data)
    note(f"the text is not valid UTF-8, and {page} fits it best; only names depend on that", line)
    return data.decode(page, errors="backslashreplace")


def _code_page(data: bytes) -> str:
    """Windows-1252, unless that makes nonsense of the words. A detector alone often mistakes a few Western accents."""
    words = [word for word in dict.fromkeys(re.split(rb"[\s,;\"]+", data[: 8 * _CHUNK])) if not word.isascii()]
    sample = b" ".join(words[:_SAMPLE_WORDS])
    mostly = sample.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", mostly)) > 2 * mostly.count("\ufffd"):  # a stray byte among sound ones
        return "utf-8"
    western = sample.decode("cp1252", errors="replace")
    if not re.search(
        r"[^\0-\x7f]{3}|\ufffd|[a-zA-Z][\x80-\xbf\u0192\u02c6-\u02dc\u201a\u201e-\u2030][a-zA-Z]", western
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
