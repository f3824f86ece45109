import numpy as np
import pytest

from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario.csv_file import read_samples

PAIRS, SINGLE = [[0.5, -1], [1.25, 0], [2, 8e-5]], [[0.5], [1.25], [-2]]


@pytest.fixture
def read(tmp_path):
    def read(text, names="xy", period=None, encoding="utf-8"):
        (tmp_path / "r.csv").write_bytes(text.encode(encoding))
        return read_samples(tmp_path / "r.csv", list(names), period).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1\n1.25,0\n2,8e-5",
        "x,y\r\n0.5,-1\r\n\r\n1.25,0\r\n,\r\n2,8e-5\r\n\r\n",
        "0,5;-1\n1,25;0\n2;8E-05\n",
        "sep=;\nRun 3, on the bench;;\nZeit;a;b\n0;0,5;-1\n0,1;1,25;0\n0,2;2;0,00008\n",
        '"0,5","-1"\n"1,25","0"\n"2","8e-5"\n',
        "0,0.5,-1\n0.33,1.25,0\n0.67,2,8e-5\n1,0.5,-1\n",
        "y (m),note,x (m)\n-1,start,0.5\n0,,1.25\n8e-5,end,2\n",
        ",x,y\n0,0.5,-1\n1,1.25,0\n2,2,8e-5\n",
        "# from MATLAB\n  0.5   -1\n 1.25    0\n    2 8e-5\n",
        "time\ta\tb\t\n00:00\t0.5\t−1\t\n01:00\t1.25\t0\t\n02:00\t2\t8e-5\t\n",
        "Circle 2\n\n0.5, -1\n1.25, 0\n2, 8e-5\n0.5, -1\n",
    ],
)
def test_two_columns_as_people_save_them(read, text, encoding):
    assert read(text, encoding=encoding) == PAIRS


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1.25\n-2\n",
        "0,5\n1,25\n-2\n",
        "price\n0,5\n1,25\n-2,0\n",
        "t,p\n0,0.5\n1,1.25\n2,-2\n",
        "Day 1\n0.5\n1.25\n-2\n",
    ],
)
def test_one_column_as_people_save_it(read, text):
    assert read(text, "x") == SINGLE


def test_the_period_says_whether_a_last_row_closes_the_loop(read):
    assert read("1\n0\n-1\n1\n", "x", period=4) == [[1], [0], [-1], [1]]
    assert read("1\n1\n-1\n1\n", "x", period=3) == [[1], [1], [-1]]


def test_uneven_times_are_interpolated(read):
    np.testing.assert_allclose(read("t,x\n0,0\n1,3\n4,0\n", "x", period=4), [[0], [3], [2], [1]])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("", "xy", "empty file"),
        ("x,y\n", "xy", "line 1: expected rows of numbers"),
        ("1,2\n3\n4,5\n", "xy", "line 2: expected a number, got ''"),
        ("1,2\n3,n/a\n", "xy", "line 2: expected a number, got 'n/a'"),
        ("nan,2\n3,4\n5,6\n", "xy", "line 1: expected a number, got 'nan'"),
        ("t,x,y\nabout 0,1,2\n1,3,4\n", "xy", "line 2: column 1 is taken as time"),
        ("1,2\n#DIV/0!,4\n5,6\n", "xy", "line 2: expected a number, got '#DIV/0!'"),
        ("NaN\n1\n2\n", "x", "line 1: expected a number, got 'NaN'"),
        ("1,2,3,4\n5,6,7,8\n", "xy", r"expected 2 column\(s\).*got 4"),
        ("time,x\n0,1\n1,2\n", "xy", "got 1 and a time column"),
        ("3,1,2\n1,2,3\n", "xy", "line 2: column 1 is taken as time"),
        (
            "0,5\n1,25\n2,5\n",
            "x",
            "ambiguous: one number with a decimal comma, or a time and a value",
        ),
        ("1,250;2.5\n1;3\n", "xy", "line 1: '1,250' is ambiguous"),
        ("1\n1\n2\n1\n", "x", "the last row is ambiguous"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, names, message):
    with pytest.raises(InputError, match=r"r\.csv: .*" + message):
        read(text, names)
