"""R's values as bytes, both ways. `serve.R` has the other half. Nothing here is parsed as code.

A value is its type, its length, its elements, and then its attributes as a count and pairs of a
name and a value. Integers are 32-bit, numbers are doubles, and both are little-endian. A string
is its length in bytes and then its UTF-8.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

_NULL, _LOGICAL, _INTEGER, _DOUBLE, _STRING, _LIST = range(6)
_MISSING = -(2**31)
"""R's NA among integers and logicals."""


class Value(NamedTuple):
    """A vector or a list, with attributes such as `dim`, `names` or `class`."""

    elements: Any
    attributes: Mapping[str, Any]


def matrix(array: Any, columns: Any) -> Value:
    """An R matrix with named columns."""
    return Value(np.ravel(array, "F"), {"dim": np.shape(array), "dimnames": [None, tuple(columns)]})


def _column(column: pd.Series) -> Any:
    if pd.api.types.is_bool_dtype(column):
        return column.to_numpy(bool)
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    labels = pd.Categorical(column).remove_unused_categories()
    codes = np.where(labels.codes < 0, _MISSING, labels.codes.astype(np.int64) + 1)
    return Value(codes, {"levels": tuple(map(str, labels.categories)), "class": "factor"})


def _string(text: str) -> bytes:
    data = text.replace("\0", "").encode(errors="replace")
    return struct.pack("<i", len(data)) + data


def encode(value: Any) -> Iterator[bytes]:
    """A dict or list becomes an R list, a frame a data.frame, and a tuple or array a vector."""
    attributes: Mapping[str, Any] = {}
    if isinstance(value, pd.DataFrame):
        rows = {"class": "data.frame", "row.names": np.arange(1, len(value) + 1)}
        attributes = {"names": tuple(map(str, value.columns)), **rows}
        value = [_column(column) for _, column in value.items()]
    elif isinstance(value, Mapping):
        value, attributes = list(value.values()), {"names": tuple(value)} if value else {}
    elif isinstance(value, Value):
        value, attributes = value
    if value is None:
        yield struct.pack("<ii", _NULL, 0)
    elif isinstance(value, list):
        yield struct.pack("<ii", _LIST, len(value))
        for element in value:
            yield from encode(element)
    else:
        array = np.asarray(value, dtype=str if isinstance(value, tuple) and not value else None)
        attributes = {"dim": array.shape} if array.ndim > 1 else attributes
        kind = {"b": _LOGICAL, "i": _INTEGER, "u": _INTEGER, "f": _DOUBLE}.get(array.dtype.kind)
        if kind == _INTEGER and array.size and max(-int(array.min()), int(array.max())) > -_MISSING:
            kind = _DOUBLE
        yield struct.pack("<ii", kind or _STRING, array.size)
        if kind is None:
            yield from (_string(str(text)) for text in array.ravel("F"))
        else:
            yield array.astype("<f8" if kind == _DOUBLE else "<i4").tobytes("F")
    yield struct.pack("<i", len(attributes))
    for name, attribute in attributes.items():
        yield _string(name)
        yield from encode(attribute)


def _read_integer(file: IO[bytes]) -> int:
    return struct.unpack("<i", file.read(4))[0]


def _read_string(file: IO[bytes]) -> str:
    return file.read(_read_integer(file)).decode(errors="replace")


def decode(file: IO[bytes]) -> Any:
    """A named list becomes a dict, a named vector a Series, and a matrix with names a frame."""
    kind, length = _read_integer(file), _read_integer(file)
    value: Any = None
    if kind == _LIST:
        value = [decode(file) for _ in range(length)]
    elif kind == _STRING:
        value = np.array([_read_string(file) for _ in range(length)], dtype=str)
    elif kind == _DOUBLE:
        value = np.frombuffer(file.read(8 * length), "<f8")
    attributes = {_read_string(file): decode(file) for _ in range(_read_integer(file))}
    if "dim" in attributes and kind != _LIST:
        value = value.reshape(attributes["dim"].astype(int), order="F")
        rows, columns = (
            attributes.get("dimnames", [None, None]) if value.ndim == 2 else (None, None)
        )
        return value if columns is None else pd.DataFrame(value, rows, columns.tolist())
    if "names" not in attributes:
        return value
    names = attributes["names"].tolist()
    return dict(zip(names, value, strict=True)) if kind == _LIST else pd.Series(value, names)
