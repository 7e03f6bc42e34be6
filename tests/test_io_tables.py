"""Text tables as people save them."""

import codecs
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pytfocs.io.arrays import Source, read_array
from pytfocs.io.guards import FileError, Limits
from pytfocs.io.tables import Dialect, read_table

CLEAN = [[1.5, -2, 1030.25], [4, 0.5, 6], [7, 8, -9.75]]
BODY = "1.5,-2,1030.25\n4,0.5,6\n7,8,-9.75\n"
LABELLED = "name,a,b,c\nZoë,1.5,-2,1030.25\nBo 2,4,0.5,6\nCy,7,8,-9.75\n"
EUROPEAN = LABELLED.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "t.csv"


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def numbers(path, content, vector=False, **dialect):
    return read_array(Source(saved(path, content)), Dialect(**dialect), Limits(), vector=vector)[0]


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        BODY.rstrip(),
        BODY.replace("\n", "\r"),
        BODY.replace("\n", ",\r\n\r\n"),
        BODY.replace("\n", ",\n", 1),
        BODY.replace(",", "\t"),
        BODY.replace(",", ",\t"),
        BODY.replace(",", "   "),
        BODY.replace(",", " ").replace(".", ","),
        BODY.replace(",", "|"),
        BODY.replace("-", "−").replace("4", "４"),
        BODY.replace("1.5", "0.15D+01").replace("1030.25", '"1,030.25"'),
        "# made on 3 May, 2020\n% 1,2,3\n" + BODY + ",,\n\x1a",
        "```csv\n" + BODY + "```\n",
        "Run 12 of 2020\n\n" + BODY + "Source: us\n",
        "a,b,c\nm,kg,\n" + BODY + "Total,1,2\n",
        "2019,2020,2021\n" + BODY,
        ",0,1,2\n0,1.5,-2,1030.25\n1,4,0.5,6\n2,7,8,-9.75\n",
        "id,a,b,c\n17,1.5,-2,1030.25\n4,4,0.5,6\n99,7,8,-9.75\n",
        '"a" "b" "c"\n"1" 1.5 -2 1030.25\n"2" 4 0.5 6\n"3" 7 8 -9.75\n',
        LABELLED,
        LABELLED + "Mean,4.2,2.2,342\n",
        LABELLED + "Total,12.5,6.5,1026.5\nStd. dev.,2.8,5.2,596\nMax,7,8,1030.25\n",
        LABELLED.replace("Cy", "SD"),
        LABELLED.replace("Cy", "Max") + "Total,12.5,6.5,1026.5\n",
        LABELLED.replace("Zoë", "min").replace("Bo 2", "mean").replace("Cy", "max"),
        LABELLED.replace("a,b,c", "1990,2000,2005"),
        LABELLED.replace("Cy", "% fat"),
        LABELLED.replace("Cy", '"C,\n""y"""'),
        LABELLED.replace(",", "\t"),
        "Report,,,\nRows,3,,\n,,,\n" + LABELLED,
        "Exported,today\nRows,3\n" + LABELLED,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1030", "1.030"),
        EUROPEAN.replace("1030", "1\xa0030").encode("cp1252"),
        LABELLED.replace("Zoë", "表ソ").encode("cp932"),
        codecs.BOM_UTF8 + BODY.encode(),
        *(LABELLED.encode(codec) for codec in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        gzip.compress(BODY.encode(), mtime=0),
    ],
)
def test_every_spelling_gives_the_clean_numbers(path, content):
    assert_array_equal(numbers(path, content), CLEAN)


@pytest.mark.parametrize(
    "content, dialect, expected",
    [
        ("1+2i,3 - 4.5j,-2i,(1e1+-1j),2+i", {}, [[1 + 2j, 3 - 4.5j, -2j, 10 - 1j, 2 + 1j]]),
        (" (1+2j)  (3-4j)\n", {}, [[1 + 2j, 3 - 4j]]),
        ("1,5+2,5i;3", {}, [[1.5 + 2.5j, 3]]),
        ("y\n1,5\n2,25\n", {}, [[1.5], [2.25]]),
        ("1,5\n2,05\n", {}, [[1.5], [2.05]]),
        ("1,5\n2\n", {}, [[1.5], [2]]),
        ("1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("a,b\n1,5\n2,25\n", {}, [[1, 5], [2, 25]]),
        ("1.250;2\n", {"decimal": ","}, [[1250, 2]]),
        ("1,2,3\n4,5,6\n7,8,9\n", {}, [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("0\n1.5\n", {"header": True}, [[1.5]]),
        (",0\n0,1.5\n1,2.5\n2,4\n", {}, [[1.5], [2.5], [4]]),
        ("12 Main St,5\n14 Main St,6\n", {}, [[5], [6]]),
        ("zip,v\n90210,5\n10001,6\n", {"labels": ["ZIP"]}, [[5], [6]]),
    ],
)
def test_vectors_complex_numbers_and_settled_ambiguities(path, content, dialect, expected):
    assert_array_equal(numbers(path, content, vector=True, **dialect), expected)


@pytest.mark.parametrize(
    "content, words",
    [
        ("1,5\n2,25\n", "line 1: '1,5' may be one number or two"),
        ("1.250;2\n3;4\n", "line 1.*decimals or thousands"),
        ("1.5;2\n3,5;4\n", "line 2.*decimal comma"),
        ("0,1,2\n" + BODY.replace("8", "8.5").replace("6", "6.5"), "--header or --no-header"),
        (BODY.replace("0.5,", ""), "line 2: 2 cells, but line 1 has 3"),
        (BODY.replace("-2,", ""), "line 1: 2 cells, but line 2 has 3"),
        (LABELLED.replace("-2,", ""), "line 2: 3 cells"),
        (BODY.replace("0.5", "NA"), "line 2, column 2: a value is missing"),
        (BODY.replace("0.5", "1e999"), "line 2, column 2.*infinite"),
        (BODY.replace("-2", "(2)"), "line 1, column 2.*not a number"),
        (BODY.replace("1.5", "1_5"), "line 1, column 1.*not a number"),
        (LABELLED.replace("0.5", "#DIV/0!"), r"line 3, column 3 \('b'\)"),
        ("a,b\n1.5,5%\n2,6%\n", "line 2.*'5%' is not a number"),
        ("1\n2\nthree\n4\n", "line 3"),
        ("1\n\nthree\n4\n", "line 3"),
        ('1.5,2\n"3,4\n5,6\n', "line 2: a quote is never closed"),
        ("y\n#DIV/0!\n2.5\n3\n", "line 2.*not a number"),
        ("y\nabout 1.5\n2.5\n3\n", "line 2: 2 cells"),
        ('y\n""\n2.5\n3\n', "line 2.*missing"),
        ("a,b\n", "no numbers"),
        ("", "empty"),
        (bytes(range(256)), "no known format"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(path, content, words):
    with pytest.raises(FileError, match=words):
        numbers(path, content, vector=True)


@pytest.mark.parametrize(
    "before, after, codec",
    [
        ('T\r\n\r\nn,a,b\r\n"x, y", 1.50,"2"\r\nzé,@,1e3', None, "cp1252"),
        ("n;a;b\nx;1,50;2\nz; @;3\n", "n;a;b\nx;1,50;2\nz; 7,5;3\n", "utf-16"),
        ('n  a   b\n"x y" 01  2\nz   NA  3\n', 'n  a   b\n"x y" 01  2\nz   7.5  3\n', "utf-8-sig"),
        ("=a,+b,c\n-x,1,-2\n@y,,3\n", "'=a,'+b,c\n'-x,1,-2\n'@y,7.5,3\n", "utf-8"),
    ],
)
def test_a_table_is_written_back_as_typed(path, before, after, codec):
    after = after or before.replace("@", "7.5")
    table = read_table(saved(path, before.encode(codec)), Dialect(holes=["@"]), Limits())
    table.write(path, np.full(table.values.shape, 7.5))
    assert path.read_bytes() == after.encode(codec)


def test_a_new_suffix_changes_the_delimiter(path):
    table = read_table(saved(path, '"x, y",1.0,2\nz,,3\n'), Dialect(), Limits())
    table.write(path.with_suffix(".tsv"), np.full((2, 2), 7.0))
    assert path.with_suffix(".tsv").read_text() == "x, y\t1.0\t2\nz\t7\t3\n"


PIECES = [*',,,;;\t\t  \n\n\n\r""|#%.-+=()eij0123\x00\xa0ıİ²٣', "1.5", "2,5", "NA", "id", "inf"]
PIECES += ["2020", "2021", "Total", "sep=", "1,2,3\n", "a,b,c\n", "4;5\n", "1e999", "9" * 400]


@settings(max_examples=1000, deadline=None, derandomize=True, database=None)
@given(
    content=st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=30),
    header=st.sampled_from([None, None, True, False]),
)
def test_any_text_is_read_or_clearly_refused(path, content, header):
    try:
        assert np.isfinite(numbers(path, content, vector=True, header=header)).all()
    except FileError as error:
        assert str(error).startswith(str(path))
    try:
        table = read_table(path, Dialect(header=header), Limits())
    except FileError:
        return
    before = path.read_bytes()
    if not table.write(path, table.values):
        assert path.read_bytes() == before.removesuffix(table.encoding.encode("\x1a")[-1:])


@pytest.mark.parametrize("piece", ["1", " ", '"', "1 ", "1,", ",", "\n", "a\n", "111 ", '" '])
def test_long_runs_do_not_hang_the_patterns(path, piece):
    with pytest.raises(FileError):
        numbers(path, "1.5 2\n" + piece * 30_000 + "x\n3\n")


@pytest.mark.parametrize("content", ["950\n1,250\n2,400\n", "counts\n950\n1,250\n2,400\n"])
def test_commas_in_one_column_may_group_thousands(path, content):
    with pytest.raises(FileError, match="decimals or thousands"):
        numbers(path, content, vector=True)
    assert numbers(path, content, True, decimal=".").ravel().tolist() == [950, 1250, 2400]
    assert numbers(path, content, True, decimal=",").ravel().tolist() == [950, 1.25, 2.4]


@pytest.mark.parametrize("cell", ["#DIV/0!", "12 mg"])
def test_a_wholly_spoilt_column_is_not_taken_for_labels(path, cell):
    content = f"a,b,c\n1,{cell},0\n0,{cell},1\n"
    with pytest.raises(FileError, match="column 2"):
        numbers(path, content)
    assert numbers(path, content, labels=["b"]).tolist() == [[1, 0], [0, 1]]


def test_a_code_for_missing_values_matches_by_value(path):
    table = read_table(saved(path, "1,-999\n-999.00,4\n"), Dialect(holes=["-999"]), Limits())
    assert np.isnan(table.values).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    ("heading", "cells", "columns"),
    [("SampleID", "7 3 9", 2), ("id", "4 5 6", 2), ("ID", "12 16 20", 3), ("pump_id", "1 1 2", 3)],
)
def test_numbers_that_identify_the_rows_are_labels_in_any_column(path, heading, cells, columns):
    content = f"a,{heading},b\n" + "".join(f"1.5,{cell},2.5\n" for cell in cells.split())
    assert numbers(path, content).shape == (3, columns)
