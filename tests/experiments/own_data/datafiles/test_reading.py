import datetime
import io
import re
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

from experiments.own_data.datafiles import check_output, csv_text, read_data
from inla_core import InputError, Model
from inla_core.limits import LIMITS

FORMULA = "cured ~ `dose mg` + income + smoker + site + (1|id)"


def sample():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(24) // 2,
            "site": np.resize(["Zürich", "São Paulo", "None"], 24),
            "dose mg": [np.nan, -0.5, *rng.normal(2, size=22).round(2)],
            "income": rng.integers(1000, 90_000, 24),
            "smoker": rng.random(24) < 0.5,
            "cured": rng.choice(["yes", "no"], 24),
            "remark": np.resize(["fine", "ok, really", "#REF!"], 24),
        }
    )


FRAME = sample()
TEXT = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(buffer)
    return buffer.getvalue()


def cells_of(frame):
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).values.tolist()]


def grouped(mark):
    return FRAME.assign(income=[f"{value:,}".replace(",", mark) for value in FRAME.income])


@pytest.fixture
def read(tmp_path):
    def reading(content, formula=FORMULA, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, formula, **options)

    return reading


SAVED = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "one stray byte": TEXT.encode().replace("ü".encode(), b"\xfc", 1),
    "separate accents": unicodedata.normalize("NFD", TEXT),
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands commas": grouped(",").to_csv(index=False),
    "thousands points": grouped(".").to_csv(index=False, sep=";", decimal=","),
    "thousands spaces": grouped("\u202f").to_csv(index=False, sep=";", decimal=","),
    "a title": lines("Trial; results, 2024", "income,euros", "", HEADER, *LINES),
    "empty rows": lines(HEADER, "", *LINES[:5], ",,,,,,", "  ", *LINES[5:], ",,,,,,"),
    "stray spaces": re.sub(",(?! )", " , ", TEXT).replace("o P", "o\xa0P"),
    "capitals": lines(HEADER.upper(), *LINES).replace("True", "TRUE"),
    "a true minus": TEXT.replace("-", "−"),
    "totals and a remark": TEXT + lines("Total,,48,99999,,,", "Source: the clinic"),
    "write.csv": FRAME.to_csv(na_rep="NA", quoting=2),
    "write.table": FRAME.to_csv(sep=" ", na_rep="NA", quoting=2, index_label=False),
    "xlsx": workbook(data=cells_of(FRAME)),
    "xlsx as typed": workbook(
        notes=[["About the income data"]],
        data=[["A title"], [], *([None, *row] for row in cells_of(FRAME.astype({"income": str})))],
    ),
    "parquet": FRAME.to_parquet(),
    "parquet with an index": FRAME.assign(site=FRAME.site + " ").set_index("id").to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_clean_model(read, way):
    expected = Model.from_formula(FORMULA, FRAME).to_arrays()
    found = Model.from_formula(FORMULA, read(SAVED[way]).frame).to_arrays()
    for name, array in expected.items():
        np.testing.assert_array_equal(found[name], array, err_msg=name)


REFUSED = {
    "the file is empty": "",
    "holds no table": "\n , \n",
    "no rows below the header": HEADER,
    "Did you mean incme?": TEXT.replace("income", "incme"),
    "columns 4 and 7 are both named income": TEXT.replace("remark", "income"),
    "row 3 has 8 cells, and the header 7": TEXT.replace("-0.5", "-0,5"),
    "row 26 has 3 cells": TEXT + "12,Zürich,1.",
    "row 3 is not closed": lines(HEADER, *LINES[:2], LINES[2].replace("#", '"'), LINES[3]),
    "dose mg, row 3, has '#DIV/0!'": TEXT.replace("-0.5", "#DIV/0!"),
    "dose mg holds numbers, but row 5 has 'lost'": "Title\n\n" + TEXT.replace("-0.5", "lost"),
    "dose mg holds numbers, but row 3 has 'lost'": SAVED["decimal commas"].replace("-0,5", "lost"),
    "dose mg holds numbers, but row 3 has '-0,5'": TEXT.replace("-0.5", '"-0,5"'),
    "but row 2 has '2024-03-01'": workbook(
        data=cells_of(FRAME.assign(income=[datetime.datetime(2024, 3, 1), *FRAME.income[1:]]))
    ),
    "dose mg is infinite or undefined in row 3": TEXT.replace("-0.5", "-Inf"),
    "Choose with --sheet": workbook(a=cells_of(FRAME), b=cells_of(FRAME)),
    "not an xlsx workbook, or is damaged": SAVED["xlsx"][:900],
    "not a Parquet file, or is damaged": SAVED["parquet"][:900],
    "old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    "not text": np.random.default_rng(0).bytes(3000),
    "not valid utf-16": SAVED["utf-16"][:-1],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_in_doubt_gets_a_message_that_names_the_cause(read, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Model.from_formula(FORMULA, read(REFUSED[message]).frame)


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
def test_a_mark_that_could_be_either_is_asked_for(read, cell):
    text = lines("y;x", f"1;{cell}", "0;12")
    with pytest.raises(InputError, match=f"row 2, has '{cell}', which may be .* --decimal"):
        read(text, "y ~ x")
    assert read(text, "y ~ x", decimal=cell[1]).frame.x[2] == 1.234
    assert read(text, "y ~ x", decimal=".,".replace(cell[1], "")).frame.x[2] == 1234


@pytest.mark.parametrize(
    "labels",
    [["1", "01", "001"], ["1.1", "1.10", "2"], ["1e3", "1000", "1E3"], ["T", "true", "TRUE"]]
    + [[str(2**60 + k) for k in range(3)], ["0.5", "2", "10"]],
)
def test_labels_that_differ_stay_different(read, labels):
    text = lines("y,id", "1,NA", *(f"1,{label}" for label in labels))
    (term,) = Model.from_formula("y ~ (1|id)", read(text, "y ~ (1|id)").frame).terms
    assert [str(level) for level in term.levels[term.index]] == labels


def test_a_level_named_total_is_data(read):
    text = lines("y,surgery,x", "1,Total,1", "0,Partial,2", "0,Partial,2", "1,Total,3")
    assert len(read(text, "y ~ surgery").frame) == 4


def test_options_settle_the_sheet_and_the_code_page(read):
    book = workbook(a=cells_of(FRAME), b=cells_of(FRAME[:5]))
    assert len(read(book, sheet="b").frame) == 5
    russian = "y,доза\n1,мало\n".encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read(russian, "y ~ доза")
    assert read(russian, "y ~ доза", encoding="cp1251").frame["доза"].tolist() == ["мало"]


def test_what_was_assumed_is_noted(read):
    assert read(TEXT).notes == ()
    assert "Windows-1252" in read(SAVED["cp1252"]).notes[0]
    assert "Left out row 26, a row of totals." in read(SAVED["totals and a remark"]).notes


@pytest.mark.parametrize(
    "content", [TEXT + lines(*LINES) * 20, SAVED["parquet"], SAVED["xlsx"]], ids=len
)
def test_too_many_rows_are_refused(read, monkeypatch, content):
    monkeypatch.setitem(LIMITS, "rows", 10)
    with pytest.raises(InputError, match="rows, and the limit is 10"):
        read(content)


def test_text_that_we_write_stays_text():
    names = pd.Index(["=1+1", "@x", "-2+3", "-2", "a,b"], name="level")
    back = pd.read_csv(io.StringIO(csv_text(pd.DataFrame({"mean": -1.5}, names))))
    assert back.level.tolist() == ["'=1+1", "'@x", "'-2+3", "-2", "a,b"]
    assert set(back["mean"]) == {-1.5}


def test_only_an_earlier_output_is_replaced(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("row,mean\n1,2\n")
    check_output(path, ["row", "mean"])
    with pytest.raises(InputError, match="not an earlier output"):
        check_output(path, ["term", "level"])
    with pytest.raises(InputError, match="no folder"):
        check_output(tmp_path / "none" / "out.csv", ["row"])
