"""The gate's result as JUnit XML, which CI services show as a list of tests."""

import os
from pathlib import Path
from xml.etree import ElementTree

from experiments.gate.rule import Comparison
from experiments.store.files import write_whole
from inla_core import InputError

_HEAD = 1000
"""Bytes at the start of a file, in which JUnit XML has said what it is."""


def check_place(path: Path) -> None:
    """Refuse, before the work, a path that holds something other than JUnit XML."""
    if os.path.lexists(path):
        with path.open("rb") as file:
            head = file.read(_HEAD)
        if head and b"<testsuite" not in head:
            raise InputError(f"{path} exists, and is not JUnit XML. Choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)


def _legal(text: str) -> str:
    """XML has no way to write a control character, and a method's error may hold one."""
    return "".join(character if character.isprintable() else " " for character in text)


def write_junit(comparison: Comparison, path: Path) -> None:
    """A test for each method and study, which fails with the scores that are worse."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="inla-bench check")
    for method, study in comparison.cases:
        case = ElementTree.SubElement(suite, "testcase", classname=_legal(method), name=study)
        worse = [c for c in comparison.regressions if (c.method, c.study) == (method, study)]
        if lines := [_legal(str(change)) for change in worse]:
            ElementTree.SubElement(case, "failure", message=lines[0]).text = "\n".join(lines)
    counts = {"tests": len(suite), "failures": len(suite.findall("*/failure")), "errors": 0}
    for element in (root, suite):
        element.attrib.update({name: str(count) for name, count in counts.items()})
    ElementTree.SubElement(suite, "system-out").text = "\n".join(
        map(_legal, str(comparison).splitlines())
    )
    ElementTree.indent(root)
    write_whole(path, ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
