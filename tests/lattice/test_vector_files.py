"""Reading generating vectors from files."""

import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slr_plugin._lattice.files import read_vector_file
from slr_plugin._lattice.points import MAX_POINTS
from slr_plugin._lattice.vectors import resolve_vector

Z = [1, 275, 421]
LDDATA = "# lattice\n# Généré… for a test\n3 # dimensions\n1024 # 2^10\n# from j=1:\n1\n275\n421\n"
LATNET = (
    "# Input Command Line: latnetbuilder -t lattice -c ordinary -s 2^10 -d 3\n# Merit: 0.01\n"
    "# Parameters for a lattice rule\n3    # s = 3 dimensions\n1024    # n = 1024 points\n"
    "# Coordinates of generating vector, starting at j=1\n1\n275\n421\n"
)
BARE_MACHINE = "Ordinary  // kind\n1024  // points\n3  // dimension\n0  //\n0  //\n1\n275\n421\n"
MACHINE = BARE_MACHINE + "1.5e-05  // Merit\n0.25  // Time\n"
KUO = "    1         1\n    2       275\n    3       421\n"

SAVED_AS = {
    "utf-8": str.encode,
    "utf-8 with mark": lambda text: text.encode("utf-8-sig"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-16-le with mark": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "utf-16-be with mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "trailing comments": lambda text: text.replace("\n", "# 7\u2028 8\n").encode(),
    "tabs": lambda text: text.replace("  ", "\t").replace("\n", "\t\n").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "vector.txt"


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_every_layout_however_it_is_saved(path, saved_as):
    for text, n in [(LDDATA, 1024), (LATNET, 1024), (MACHINE, 1024), (KUO, None)]:
        path.write_bytes(SAVED_AS[saved_as](text))
        assert read_vector_file(path) == (Z, n)


@pytest.mark.parametrize("ending", ["", "12 // Merit\n3 // Time\n", "0.5 // Merit\n", "0.5\n0\n"])
def test_merit_and_time_are_no_components(path, ending):
    path.write_text(BARE_MACHINE + ending)
    assert read_vector_file(path) == (Z, 1024)


@given(
    rest=st.lists(st.integers(1, 2**62), max_size=8),
    comment=st.text("a7 #/\té格\x0c\x85\u2028", max_size=20),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_is_written_is_read(tmp_path_factory, rest, comment, encoding):
    z = [1, *rest]
    path = tmp_path_factory.getbasetemp() / "written.txt"
    path.write_text("".join(f"{x} #{comment}\n" for x in [len(z), 4096, *z]), encoding)
    assert resolve_vector(path, len(z)).z.tolist() == z


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no numbers"),
        (b"3\n1024\n", "before the first component"),
        (b"Ordinary\n1024\n3\n", "before the first component"),
        (b"Ordinary\n64\n3\n0\n0\n1\n12 // Merit\n3 // Time\n", "3 dimensions but it lists 1"),
        (b"Ordinary\n64\n1\n0\n0\n1\n5\n0.1 // Merit\n3 // Time\n", "1 dimensions but it lists 2"),
        (b"#\n2\n1024\n1\n275\n421\n", r"line 2\) says 2 dimensions but it lists 3"),
        (b"4\n1024\n1\n275\n421\n", "says 4 dimensions but it lists 3"),
        (b"1\n275\n421\n", "header seems to be missing"),
        (b"1\n421\n275\n99\n", "header seems to be missing"),
        (b"2\n1024\n1\n1.83E+05\n", r"line 4 has '1.83E\+05'"),
        (b"2\n1024\n1\n182.667\n", "line 4 has '182.667'"),
        (b"2\n1024\n1\n2.755e2\n", "line 4 has '2.755e2'"),
        (b"2\n1024\n1\n-275\n", "line 4 has '-275'"),
        (b"2\n0\n1\n275\n", "line 2 has '0'"),
        (b"2\n1024\n1\n182 667\n", "line 4 has 2 number"),
        (b"2\n1024\n1\n27\xe95\n", "line 4"),
        (b"1 1\n3 421\n", "index 3 where 2 belongs"),
        (b"1 1\n2\n", "line 2 has 1 number"),
        (b"# plattice\n2\n2\n4\n19\n1\n7\n", "another kind of point set"),
        (b"\x93NUMPY\x01\x00v\x00", "not plain text"),
    ],
)
def test_bad_content_names_the_file_and_the_cause(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=rf"vector\.txt.*{message}"):
        resolve_vector(path, 1)


def test_numpys_default_format_is_read(path):
    np.savetxt(path, [3, 1024, *Z])
    assert read_vector_file(path) == (Z, 1024)


def test_a_file_limits_points_and_dimensions(path):
    path.write_text(LDDATA, "utf-8")
    vector = resolve_vector(str(path), 2)
    assert vector.z.tolist() == Z[:2]
    vector.require(1024)
    with pytest.raises(ValueError, match=r"n=1025 .* 1024 points .*vector\.txt"):
        vector.require(1025)
    with pytest.raises(ValueError, match=r"dimension 4, .*vector\.txt.* only 3"):
        resolve_vector(path, 4)


@pytest.mark.parametrize(
    ("name", "text", "limit"),
    [
        ("lattice-33002-64-2048.3", KUO, 2048),
        ("renamed.txt", KUO, MAX_POINTS),
        ("huge.txt", f"2\n{2**32}\n1\n275\n", MAX_POINTS),
    ],
)
def test_most_points(tmp_path, name, text, limit):
    (tmp_path / name).write_text(text)
    assert resolve_vector(tmp_path / name, 2).max_points == limit


def test_only_local_files_are_read(path):
    with pytest.raises(FileNotFoundError, match=r"generating_vector=.*does not exist"):
        resolve_vector(path, 1)
    with pytest.raises(ValueError, match="folder"):
        resolve_vector(path.parent, 1)
    path.write_text(KUO)
    with pytest.raises(ValueError, match="nothing is ever downloaded"):
        resolve_vector(path.as_uri(), 1)
