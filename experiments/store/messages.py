"""Notes for the user, which go to standard error so that tables can be piped."""

import sys


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
