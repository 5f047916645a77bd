"""Workbooks as people lay them out, and titles that take several rows."""

from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from tests.reading import load, load_text, scratch  # noqa: F401
from tests.test_files_formats import rewrite

DATA = [["p", 1.5, 2, 3, 4], ["q", 5, 6.5, 7, 8], ["r", 9, 1, 2.5, 3]]
NUMBERS = [row[1:] for row in DATA]


def write(rows, *merged, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("a.xlsx")


def test_every_row_has_the_merged_value_and_a_heading_stays_one():
    rows = [["Yields"], [], ["kind", "x", "y"], ["a", 1.5, 2], [None, 3, None], [None, 4, 5]]
    write([*rows, ["b", 7], [], ["Source: ours"]], "A1:C2", "A4:A6", "C4:C5", "B7:C7", "A9:C9")
    data = load("a.xlsx", truth="kind")
    assert "".join(data.truth) == "aaab"
    assert data.values.tolist() == [[1.5, 2], [3, 2], [4, 5], [7, 7]]


@pytest.mark.parametrize(
    ("upper", "lower", "titles"),
    [
        (["Old", "New"], ["x", "y", "x", "y"], ["Old x", "Old y", "New x", "New y"]),
        (["Old", "New"], ["x", "y", "x", "z"], ["Old x", "y", "New x", "z"]),
        ([2023, 2024], ["x", "y", "x", "y"], ["2023 x", "2023 y", "2024 x", "2024 y"]),
        (["In", "Out"], [2023, 2024] * 2, ["In 2023", "In 2024", "Out 2023", "Out 2024"]),
    ],
)
def test_two_rows_of_titles_are_joined_where_they_repeat(upper, lower, titles):
    rows = [["name", upper[0], "", upper[1], ""], ["", *lower], *DATA, *DATA]
    write([["Trial"], *rows], "A1:E1", "A2:A3", "B2:C2", "D2:E2")
    exported = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for data in (load("a.xlsx"), load_text(exported)):
        assert (data.columns, data.values.tolist()) == (titles, NUMBERS * 2)


def test_pandas_columns_of_two_levels():
    columns = pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])
    frame = pd.DataFrame(NUMBERS * 2, pd.Index(list("pqrstu"), name="who"), columns)
    frame.to_excel("a.xlsx")
    for data in (load("a.xlsx"), load_text(frame.to_csv())):
        assert (data.columns, data.names) == (["a x", "a y", "b x", "b y"], list("pqrstu"))


def test_units_that_repeat_are_no_titles():
    data = load_text("name,x,y\n,cm,cm\np,1.5,2\nq,3,4.5\nr,2,2\n")
    assert (data.columns, len(data.values)) == (["x", "y"], 3)


@pytest.mark.parametrize(
    "change",
    [
        ('<family val="2" ?/>', '<family val="34"/>'),
        ("<font>", '<font><u val="wavy"/>'),
        ('<patternFill patternType="gray125" ?/>', ""),
        ("<rPr>", '<rPr><family val="99"/>'),
        ("<pageMargins ", '<pageSetup orientation="sideways"/><pageMargins '),
        ("<sheetView ", '<sheetView novelty="1" '),
        (r"(<dcterms:created[^>]*>)[^<]*", r"\1yesterday"),
    ],
)
def test_how_a_workbook_looks_is_no_matter(change):
    runs = "<r><t>Z</t></r><r><rPr><b/></rPr><t>o_x00EB_</t></r><rPh><t>zoe</t></rPh>"
    write([["name", "x", "day"], ["p", 1.5, datetime(2024, 1, 2)], ["q", 3, datetime(2024, 2, 1)]])
    rewrite("a.xlsx", ("<t>p</t>", runs), change)
    data = load("a.xlsx")
    assert (data.names, data.columns) == (["Zoë", "q"], ["x"])


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
def test_cells_of_each_type_are_what_openpyxl_makes_of_them(epoch):
    row = [0.1, 12, -3e-20, True, " a\nb ", datetime(2024, 1, 2, 3, 4), timedelta(hours=30), "#N/A"]
    write([list("abcdefgh"), row, row], epoch=epoch)
    theirs = [str(cell.value) for cell in openpyxl.load_workbook("a.xlsx").active[2]]
    assert list(next(iter(load("a.xlsx", keep_columns=True).own.rows))) == [
        *theirs[:4],
        theirs[4].strip(),
        *theirs[5:],
    ]


def test_rows_out_of_order_are_not_lost_in_silence():
    write(DATA)
    rewrite("a.xlsx", ('<row r="1"', '<row r="9"'))
    with pytest.raises(ValueError, match="row 2 is out of order"):
        load("a.xlsx")
