"""The largest inputs that are taken. docs/model-format.md states them."""

from typing import Final

from voltbound.digital.errors import InputError

FILE_BYTES: Final = 256 * 2**20  # after decompression
NONZEROS: Final = 10_000_000
NESTING: Final = 100  # of an expression, and of XML elements
SCENARIOS: Final = 1_000_000


def check_nonzeros(count: int, what: str) -> None:
    """Called before the memory for them is taken."""
    if count > NONZEROS:
        raise InputError(f"{what} would have about {count:,} nonzeros, and the limit is {NONZEROS:,}")
