"""Read a file's bytes, decompress them, and detect the text encoding."""

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Callable
from io import BufferedIOBase, BytesIO
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or workbook",
    b"\xd0\xcf\x11\xe0": "an old Office file",
    b"\x28\xb5\x2f\xfd": "Zstandard data",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\xfd7zXZ": "xz data",
    b"%PDF": "a PDF",
}
COMPRESSED_SUFFIXES = (".gz", ".bz2")
_GZIP_SIGNATURE = b"\x1f\x8b"
# The level, and then the mark of a block or of the end. BZh1 alone could start a text.
_BZIP2_SIGNATURE = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}encoding=["']([\w.-]+)""")
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp850", "cp932", "gbk", "cp949", "cp950", "mac_roman"]
# Bytes that are decompressed at a time while the size is counted.
_CHUNK = 2**20
# The code page is guessed from a sample, so that a large file is not slow to open.
_SAMPLE_BYTES = 8 * 2**20
_SAMPLE_WORDS = 2000


def plain_name(path: Path) -> Path:
    """Return a file's name as it was before the file was compressed."""
    return Path(path.stem if path.suffix.lower() in COMPRESSED_SUFFIXES else path.name)


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, decompressed if they are gzip or bzip2 data."""
    try:
        with path.open("rb") as file:
            data = (
                file.read(size_limits.FILE_BYTES + 1)
                if not path.is_file()
                else _read_regular_file(file, path.stat().st_size)
            )
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    check_size(len(data))
    if data.startswith(_GZIP_SIGNATURE):
        return _decompressed(gzip.GzipFile(fileobj=BytesIO(data)), "gzip")
    return _decompressed(bz2.BZ2File(BytesIO(data)), "bzip2") if _BZIP2_SIGNATURE.match(data) else data


def _decompressed(stream: BufferedIOBase, kind: str) -> bytes:
    """The size is counted before any of the data is kept, so a decompression bomb takes no memory."""
    try:
        with stream:
            size = 0
            while chunk := stream.read(_CHUNK):
                check_size(size := size + len(chunk), " once it is decompressed")
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the {kind} data is damaged or cut short ({error})") from None


def _read_regular_file(file: BufferedIOBase, size: int) -> bytes:
    check_size(size)
    return file.read()


def check_size(size: int, when: str = "") -> None:
    if size > size_limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {size_limits.FILE_BYTES / 2**20:g} MiB{when}")


def decode(data: bytes, note: Callable[[str, int], None]) -> str:
    """Decode by the byte-order mark, else as UTF-8, else by the XML declaration, else by a guessed code page.

    A guess is reported through `note(text, line)`.
    """
    if kind := next((kind for mark, kind in _BINARY_SIGNATURES.items() if data.startswith(mark)), None):
        raise InputError(f"this is {kind}, not a text file; unpack it, or save it as text or .xlsx", line=1)
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 3 and data[1:3] == b"\0\0":
        encoding = "utf-32-le" if data[0] else "utf-32-be"  # three bytes in four are zero
    if encoding is None and len(data) >= 4 and (data[0:4:2] == b"\0\0") != (data[1:4:2] == b"\0\0"):
        encoding = "utf-16-le" if data[0] else "utf-16-be"  # every other byte is zero
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(f"the text is not valid {encoding}", line=line)
    if b"\0" in data:
        raise InputError("this is not a text file", line=line)
    if declared := _XML_ENCODING.match(data):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, ValueError):  # an editor changed the encoding but not the declaration
            pass
    page = _guess_code_page(data)
    note(f"the text is not valid UTF-8, and {page} fits it best; only names depend on that", line)
    return data.decode(page, errors="backslashreplace")


def _guess_code_page(data: bytes) -> str:
    """Choose Windows-1252 unless it garbles the words, since a detector often misjudges a few Western accents."""
    words = [word for word in dict.fromkeys(re.split(rb"[\s,;\"]+", data[:_SAMPLE_BYTES])) if not word.isascii()]
    sample = b" ".join(words[:_SAMPLE_WORDS])
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # mostly valid UTF-8, with a few stray bytes
    western = sample.decode("cp1252", errors="replace")
    if not re.search(
        r"[^\0-\x7f]{3}|\ufffd|[a-zA-Z][\x80-\xbf\u0192\u02c6-\u02dc\u201a\u201e-\u2030][a-zA-Z]", western
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
