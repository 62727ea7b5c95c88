"""The largest inputs that are accepted. docs/reference/formats.md states them."""

from typing import Final

from voltbound.digital.errors import InputError

FILE_BYTES: Final = 256 * 2**20  # after decompression
NONZEROS: Final = 10_000_000
NESTING: Final = 100  # of an expression, and of XML elements
SCENARIOS: Final = 1_000_000


def check_nonzeros(count: int, what: str) -> None:
    """Raise InputError if the count passes the limit. Call it before allocating the memory."""
    if count > NONZEROS:
        raise InputError(f"{what} would have about {count:,} nonzeros, and the limit is {NONZEROS:,}")
