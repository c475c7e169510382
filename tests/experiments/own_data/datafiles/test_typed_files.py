"""Parquet and xlsx files as other programs write them, and formulas that depend on the header."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from experiments.own_data.datafiles import read_data
from inla_core import InputError, Model

ARMS = ["q", "NA", " p", "r", "p", None] * 3
Y = np.arange(18) % 4 == 0


def levels(path, formula="y ~ arm"):
    model = Model.from_formula(formula, read_data(path, formula).frame)
    return model.source.levels.get("arm"), len(model.response)


def coded(order, ordered):
    codes = pa.array([None if arm is None else order.index(arm) for arm in ARMS], pa.int8())
    return pa.DictionaryArray.from_arrays(codes, order, ordered=ordered)


@pytest.mark.parametrize(
    ("column", "wanted"),
    [
        (pa.array(ARMS), "pqr"),
        (pa.array(ARMS, pa.string_view()), "pqr"),
        (pa.array(ARMS).dictionary_encode(), "pqr"),
        (coded(["q", "NA", " p", "r", "p"], True), "qpr"),
        (coded(["r", "NA", "q", "p", " p"], False), "rqp"),
    ],
)
def test_parquet_text_in_any_encoding(tmp_path, column, wanted):
    pq.write_table(pa.table({"y": Y, "arm": column}), tmp_path / "data")
    assert levels(tmp_path / "data") == (tuple(wanted), 12)


def test_a_category_of_numbers_in_parquet_is_a_factor(tmp_path):
    frame = pd.DataFrame({"y": Y, "arm": pd.Categorical([5, 20, 10, 5, None, 10] * 3)})
    frame.to_parquet(tmp_path / "data")
    assert levels(tmp_path / "data") == (("5", "10", "20"), 15)


def workbook(path, arms, replace=(b"", b"")):
    plain = io.BytesIO()
    pd.DataFrame({"y": Y, "arm": arms}).to_excel(plain, index=False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(*replace))
    return path


def test_a_workbooks_escapes_are_decoded(tmp_path):
    path = workbook(tmp_path / "data", ["p", "pRETURN", "q"] * 6, (b"RETURN", b"_x000D_"))
    assert levels(path) == (("p", "q"), 18)


@pytest.mark.parametrize("cell", ["#CALC!", "Err:502", "#WERT!", "#DIV/0!", "#NAME?"])
def test_a_failed_formula_is_no_level(tmp_path, cell):
    with pytest.raises(InputError, match="row 4, has .* a spreadsheet error"):
        levels(workbook(tmp_path / "data", ["p", "#1", cell] * 6))


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    usual = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    path = workbook(
        tmp_path / "data", "p", (usual, b"http://purl.oclc.org/ooxml/spreadsheetml/main")
    )
    with pytest.raises(InputError, match="Strict Open XML"):
        levels(path)


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
def test_a_dot_and_pi_follow_the_files_header(tmp_path, write):
    frame = pd.DataFrame({"g": np.arange(18) % 3, "x": np.arange(18.0), "y": Y, "note": "#REF!"})
    path = tmp_path / ("data.xlsx" if write == "to_excel" else "data")
    getattr(frame, write)(path, index=False)
    formula = "y ~ . - g - note + sin(pi*x/5) + (1|g)"
    model = Model.from_formula(formula, read_data(path, formula).frame)
    assert model.fixed_names == ("Intercept", "x", "sin(pi * x / 5)")
    np.testing.assert_allclose(model.fixed[:, 2], np.sin(np.pi * frame.x / 5))
