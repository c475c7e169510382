"""Notes for the user, which go to standard error so that tables can be piped."""

import sys


def tell(message: str) -> None:
    """Print a line on standard error, at once."""
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    """`1 fit`, or `1,200 fits`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
