"""Tie a graph's labels to the data's. A slip here gives a wrong map, so each is named."""

import difflib
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple
from warnings import warn

import numpy as np

from inla_core.errors import FitWarning, InputError
from inla_core.formula.labels import level_name
from inla_core.formula.rows import listed
from inla_core.model.graphs.reading import Graph, from_matrix, is_matrix, read_graph
from inla_core.numerics.arrays import Ints

_ALIKE = 0.85
"""difflib's ratio for a likely slip. One letter in seven reaches it, and a word does not."""
_MOST_COMPARED = 200
"""Only this many labels are compared letter by letter with all the others, which is slow."""


class Areas(NamedTuple):
    """A graph, matched to the data.

    Attributes:
        levels: Every area of the graph or of the data, sorted, by value if all read as numbers.
            They are numbers if the data's are.
        places: The level of each of the data's labels.
        pairs: The two levels of each link.
        notes: Which areas are islands, and which have no data.
        warnings: Likely slips.
        complete: Whether the graph declares every area, as a table of pairs need not.
    """

    levels: np.ndarray
    places: Ints
    pairs: Ints
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    complete: bool


def match_areas(group: str, present: np.ndarray, source: Any) -> Areas:
    """Read the graph `source` of the column `group`, whose distinct labels are `present`."""
    names = [level_name(level) for level in present.tolist()]
    numeric = all(type(level) in (int, float) for level in present.tolist())
    notes: list[str] = []
    try:
        if is_matrix(source):
            graph = from_matrix(source, _row_labels(source.shape, names, notes))
        else:
            graph = _as_numbers(read_graph(source)) if numeric else read_graph(source)
        warnings = _check_links(graph, names)
    except InputError as error:
        raise InputError(f"in the graph of {group}, {error}") from None
    declared, observed = set(graph.areas), set(names)
    lacking = [name for name in names if name not in declared]
    unused = [area for area in graph.areas if area not in observed]
    if lacking and (graph.complete or 2 * len(lacking) > len(names) or _near(lacking, unused)):
        raise _missing(group, lacking, unused, not graph.complete)

    labels = graph.areas + lacking
    values = [_number(label) for label in labels]
    keys = np.array(values if numeric and None not in values else labels)
    order = np.argsort(keys if None in values else np.array(values), kind="stable")
    place = {labels[old]: new for new, old in enumerate(order.tolist())}
    pairs = np.array([(place[a], place[b]) for a, b in graph.links if a != b], dtype=np.int64)
    linked = set(pairs.ravel().tolist())
    if islands := [label for label, level in place.items() if level not in linked]:
        notes.append(f"Islands of {group}, with no neighbour to lean on: {listed(islands)}.")
    if unused:
        notes.append(f"Areas of {group} with no data, which are predicted: {listed(unused)}.")
    if lacking and unused:
        warnings.append(
            f"The graph of {group} lacks {listed(lacking)}, taken as islands, and the data lack "
            f"{listed(unused)}. Check that these are not the same areas under other labels."
        )
    places = np.array([place[name] for name in names])
    return Areas(keys[order], places, pairs, tuple(notes), tuple(warnings), graph.complete)


def admit_islands(group: str, lacking: list[str], known: list[str], complete: bool) -> None:
    """Warn that new rows' areas are taken as islands, or raise InputError if they cannot be."""
    if complete or _near(lacking, known):
        raise _missing(group, lacking, known, not complete)
    message = f"The graph of {group} lacks {listed(lacking)}, predicted as islands."
    warn(message, FitWarning, stacklevel=5)


def _missing(group: str, lacking: list[str], candidates: list[str], table: bool) -> InputError:
    """The error for labels that the graph lacks, with any of `candidates` that may be meant."""
    if near := _near(lacking, candidates):
        hint = f"The data have {near[0]!r} where the graph has {near[1]!r}: spell them alike"
    elif candidates:
        hint = f"Its own labels include {listed(candidates)}"
    else:
        hint = "Add each, with its neighbours"
    island = ". To declare an island, give it a row with the second cell empty" * table
    return InputError(f"the graph of {group} lacks {listed(lacking)}. {hint}{island}")


def _near(lacking: list[str], candidates: list[str]) -> tuple[str, str] | None:
    """A label and a candidate that differ in case, accents or padding, or by a letter or so."""
    plain = {_plain(candidate): candidate for candidate in candidates}
    for number, label in enumerate(lacking):
        own = _plain(label)
        if own in plain:
            return label, plain[own]
        if number < _MOST_COMPARED and not own.isdecimal():
            # Codes that differ in a digit are different areas.
            for close in difflib.get_close_matches(own, plain, cutoff=_ALIKE):
                if re.findall(r"\d+", close) == re.findall(r"\d+", own):
                    return label, plain[close]
    return None


def _plain(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label.removesuffix(".0")).casefold()
    return re.sub(r"(?<!\d)0+(?=\d)", "", "".join(filter(str.isalnum, letters)))


def _number(label: str) -> int | float | None:
    for kind in (int, float):
        try:
            return kind(label)
        except ValueError:
            continue
    return None


def _as_numbers(graph: Graph) -> Graph:
    """Where the data's labels are numbers, 007 and 7.0 in the graph can only mean 7."""

    def spelled(label: str) -> str:
        return label if (value := _number(label)) is None else level_name(value)

    areas = [spelled(area) for area in graph.areas]
    return graph._replace(
        areas=areas if graph.complete else list(dict.fromkeys(areas)),
        links=[(spelled(a), spelled(b)) for a, b in graph.links],
        header=tuple(map(spelled, graph.header)),
    )


def _row_labels(shape: tuple[int, ...], names: list[str], notes: list[str]) -> list[str]:
    """The area that each row of a matrix stands for."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"the matrix must be square, not {shape}. Give pairs as a data frame")
    numberings = [[str(row + first) for row in range(shape[0])] for first in (0, 1)]
    fitting = [labels for labels in numberings if set(names) <= set(labels)]
    if len(fitting) == 1:
        return fitting[0]
    if len(names) == shape[0]:
        notes.append(f"The rows of the adjacency matrix are taken to be {listed(names)}, in turn.")
        return names
    raise InputError(
        f"the matrix has {shape[0]} rows and the data have {len(names)} areas, so which row is "
        "which is not known. Give a frame of pairs, or a square frame with the areas as its labels"
    )


def _check_links(graph: Graph, names: list[str]) -> list[str]:
    """Raise InputError for a graph at odds with itself, and return warnings of what may be."""
    if graph.header and set(graph.header) <= {*graph.areas, *names}:
        raise InputError(
            f"the first line, {' and '.join(graph.header)}, names two areas. A table of "
            "neighbours needs a header, such as from,to"
        )
    if repeated := [area for area, count in Counter(graph.areas).items() if count > 1]:
        raise InputError(f"area {repeated[0]} is listed twice")
    declared, links = set(graph.areas), {(a, b) for a, b in graph.links if a != b}
    for area, other in graph.links:
        if other not in declared:
            raise InputError(f"{area} has the neighbour {other}, which is not one of its areas")
    one_way = [(a, b) for a, b in graph.links if a != b and (b, a) not in links]
    if not one_way:
        return []
    area, other = one_way[0]
    more = f" (one of {len(one_way):,} such)" * (len(one_way) > 1)
    slip = f"{area} has {other} as a neighbour, but {other} does not have {area}{more}"
    if graph.complete:
        raise InputError(f"{slip}. List each pair both ways")
    # A table may give each pair once. One that gives most pairs twice was meant to give them all.
    if 2 * len(one_way) < len(links):
        return [f"In the table of neighbours, {slip}. They are taken to be neighbours."]
    return []
