"""Read generating vectors from the text files of LDData, LatNet Builder and Frances Kuo.

Blank lines, tabs, line endings, a byte-order mark, UTF-16 and legacy code pages in comments make no
difference. Whatever may be misread is refused: a single column without its header, a count that
disagrees with the header, and a number that has lost digits.
"""

import json
import os
import re
from decimal import Decimal
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

_LAYOUTS = (
    "a vector file holds either the dimension, the number of points and then one component a "
    "line, or two columns of index and component; comments start with #"
)
# LDData and LatNet Builder write other point sets in the same style, and say so at the top.
_OTHER_POINT_SET = re.compile(
    r"^\s*#\s*(plattice|dnet|sobol|soboljk)\s*$"
    r"|^\s*#\s*Parameters for a (polynomial lattice|digital net)",
    re.IGNORECASE | re.MULTILINE,
)
# Kuo's files state their range of n only in their names: lattice-33002-1024-1048576.9125.
_KUO_NAME = re.compile(r"lattice-\d+-\d+-(\d+)\.\d+")


class _Line(NamedTuple):
    number: int
    fields: list[str]
    comment: str


class _FormatError(Exception):
    """A fault in a file's content, before the file's name is attached."""


def read_vector_file(path: str | os.PathLike[str]) -> tuple[list[int], int | None]:
    """The components in a local file, and the most points they were built for if it says."""
    try:
        text = _decode(_read_bytes(os.fspath(path)))
        if other := _OTHER_POINT_SET.search(text):
            raise _FormatError(
                f"it describes another kind of point set ({other[1] or other[2]}); "
                "pass the file of an ordinary rank-1 lattice"
            )
        lines = _data_lines(text)
        if not lines:
            raise _FormatError(f"it holds no numbers; {_LAYOUTS}")
        if lines[0].fields == ["Ordinary"]:
            return _machine_layout(lines)
        if len(lines[0].fields) == 2:
            name = _KUO_NAME.search(Path(path).name)
            return _two_columns(lines), int(name[1]) if name else None
        return _header_layout(lines)
    except _FormatError as error:
        raise ValueError(f"Cannot use generating_vector={os.fspath(path)!r}: {error}.") from None


def _read_bytes(path: str) -> bytes:
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", path):
        raise _FormatError("nothing is ever downloaded; save the file and pass its local path")
    file = Path(os.path.expanduser(path))
    if file.is_dir():
        raise _FormatError("it is a folder; pass the path of the vector file itself")
    try:
        return file.read_bytes()
    except FileNotFoundError:
        raise FileNotFoundError(
            f"generating_vector={path!r} does not exist (looked for {file.absolute()}); pass the "
            "path of a local file, or the integers themselves. Nothing is ever downloaded."
        ) from None


def _decode(raw: bytes) -> str:
    # JSON has the same task: to tell UTF-8, -16 and -32 by a mark, or by an ASCII start.
    # The numbers are ASCII in every code page, so what fails to decode is either in a comment
    # or reported later as a bad field.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    if "\0" in text or raw.startswith((b"\x93NUMPY", b"PK\x03\x04", b"\x1f\x8b")):
        raise _FormatError(
            "it is not plain text; unpack it, or load it yourself and pass the integers"
        )
    # Not str.splitlines, which also breaks at characters that a comment may contain.
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _data_lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        content, *comments = re.split("#|//", line)
        if content.split():
            lines.append(_Line(number, content.split(), "".join(comments[:1]).strip().lower()))
    return lines


def _integers(line: _Line, count: int) -> list[int]:
    numbers = [_integer(field, line.number) for field in line.fields]
    if len(numbers) != count:
        raise _FormatError(
            f"line {line.number} has {len(numbers)} number(s) instead of {count}; {_LAYOUTS}"
        )
    return numbers


def _integer(field: str, line_number: int) -> int:
    if re.fullmatch(r"\+?[0-9]{1,30}(\.0|\.[0-9]{1,30}[eE]\+?[0-9]{1,2})?", field):
        # numpy.savetxt writes every digit, but a spreadsheet's 1.83E+05 has lost the last ones.
        value = Decimal(field)
        if value == int(value) > 0 and len(value.as_tuple().digits) > value.adjusted():
            return int(value)
    raise _FormatError(
        f"line {line_number} has {field[:40]!r} where a positive integer, with all its digits, "
        f"belongs; {_LAYOUTS}"
    )


def _header_layout(lines: list[_Line]) -> tuple[list[int], int]:
    """LDData and LatNet Builder's output.txt: d, n, components."""
    numbers = [_integers(line, 1)[0] for line in lines]
    if len(numbers) < 3:
        raise _FormatError(f"it ends before the first component; {_LAYOUTS}")
    dimension, n, *z = numbers
    # Nearly every vector starts with 1, so this is a bare list and not a header.
    if dimension == 1 and z != [1] and (len(z) > 1 or z[0] >= n):
        raise _FormatError(
            f"line {lines[0].number} gives the dimension as 1, so the header seems to be "
            "missing; put the dimension and the number of points on two lines before the components"
        )
    _check_count(lines[0], dimension, z)
    return z, n


def _machine_layout(lines: list[_Line]) -> tuple[list[int], int]:
    """LatNet Builder's outputMachine.txt: "Ordinary", n, d, two settings, z, merit and time."""
    # The last two may be whole numbers, so only their labels or their places tell them from z.
    body = list(takewhile(lambda line: line.comment not in ("merit", "time"), lines[5:]))
    if not body:
        raise _FormatError("it ends before the first component; pass the complete file")
    n, dimension = (_integers(line, 1)[0] for line in lines[1:3])
    if len(lines[5:]) == len(body) == dimension + 2:
        body = body[:dimension]
    z = [_integers(line, 1)[0] for line in body]
    _check_count(lines[2], dimension, z)
    return z, n


def _check_count(header: _Line, dimension: int, z: list[int]) -> None:
    if len(z) != dimension:
        raise _FormatError(
            f"its header (line {header.number}) says {dimension} dimensions but it lists "
            f"{len(z)} components; correct the header, or get a complete copy of the file"
        )


def _two_columns(lines: list[_Line]) -> list[int]:
    """Kuo's layout: index from 1, component."""
    z = []
    for expected, line in enumerate(lines, 1):
        index, component = _integers(line, 2)
        if index != expected:
            raise _FormatError(
                f"line {line.number} has the index {index} where {expected} belongs; "
                "the first of two columns must count 1, 2, 3, ... without gaps"
            )
        z.append(component)
    return z
