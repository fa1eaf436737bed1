"""CSV files that are safe to open in a spreadsheet, and still read after it has saved them."""

import collections
import contextlib
import csv
import io
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, local

# Leading apostrophes are guarded too, so that removing one always restores the text.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_DELIMITERS = "\t;,|"


class Row(NamedTuple):
    line: int
    cells: list[str]


def write_csv(path: str | os.PathLike[str], rows: Sequence[Mapping[str, Any]]) -> None:
    """Writes rows under a header of all their keys. `None` and missing cells are left empty."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    content = "".join(",".join(map(_cell, line)) + "\n" for line in lines)
    # A file name that is not valid Unicode must not stop a report.
    atomic.write(path, content.encode(errors="backslashreplace"))


def read_csv(path: str | os.PathLike[str]) -> list[dict[str, str]]:
    """Returns a table's rows as text, keyed by its column names in lower case.

    Titles above the header and blank rows are skipped, and `write_csv`'s guard is undone. Cells
    stay text: `number` reads those with a decimal comma.
    """
    rows, _ = read_rows(path)
    start = _header_index(rows)
    columns = [cell.lower() for cell in rows[start].cells]
    for name, count in collections.Counter(filter(None, columns)).items():
        if count > 1:
            raise InputError(f"{path}: the column {name!r} appears twice")
    table = []
    for row in rows[start + 1 :]:
        require_fit(row, len(columns), path)
        pairs = itertools.zip_longest(columns, row.cells, fillvalue="")
        table.append({name: cell for name, cell in pairs if name})
    return table


def read_rows(path: str | os.PathLike[str], *, legacy: bool = False) -> tuple[list[Row], str]:
    """Returns the rows that are not blank, without empty cells at their ends, and the delimiter."""
    content = local.read_text(path, legacy=legacy)
    try:
        if declared := re.match(r'(?i)"?sep=(.)"?\n', content):
            delimiter, content = declared[1], content[declared.end() - 1 :]
        else:
            delimiter = _delimiter(content)
        rows = _split(content, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file: {error}") from None
    if not rows:
        raise InputError(f"{path}: has no rows")
    return rows, delimiter


def require_fit(row: Row, width: int, path: str | os.PathLike[str] | None) -> None:
    """Refuses a row wider than its header, as decimal commas between commas make it."""
    if len(row.cells) > width:
        where = f"{path}: " if path else ""
        raise InputError(
            f"{where}line {row.line} has {len(row.cells)} cells under {width} column names; "
            "put cells that hold commas in quotes"
        )


def number(cell: str) -> float:
    """Reads a number with a decimal point or a decimal comma, or raises `ValueError`."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"{cell!r} is not a number")
    return float(cell.replace(",", "."))


def decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """Returns the mark of the first number that cannot be read in two ways, or the usual one."""
    for cell in cells:
        found = re.fullmatch(r"(?!\d+\.\d\d?\.)[\d\s.,]*([.,])\d+(?:[eE][+-]?\d+)?", cell)
        if found and not re.fullmatch(_THOUSANDS.format(re.escape(found[1])), cell):
            return found[1]
    # Semicolons go with decimal commas. The other mark, alone, leaves the question open.
    usual, other = ",." if delimiter == ";" else ".,"
    is_open = any(re.fullmatch(_THOUSANDS.format(re.escape(other)), cell) for cell in cells)
    return None if is_open else usual


def grouped_number(cell: str, mark: str | None, line: int) -> float:
    """Reads a number that may have thousands separators, given its table's `decimal_mark`."""
    if mark is None and re.fullmatch(_THOUSANDS.format("[.,]"), cell):
        raise InputError(
            f"line {line}: {cell!r} is ambiguous; remove thousands separators, or add a decimal"
        )
    separator = r"[\s'.]" if mark == "," else r"[\s',]"
    if re.fullmatch(_THOUSANDS.format(separator) + rf"(?:[{mark or '.'}]\d+)?", cell):
        cell = re.sub(separator, "", cell)
    with contextlib.suppress(ValueError):
        if math.isfinite(value := number(cell)):
            return value
    raise InputError(f"line {line}: {cell!r:.40} is not a number")


def words(name: str) -> set[str]:
    """Returns the words of a name such as `timeMs` or `Time (s)`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return set(re.findall(r"[^\W\d_]+", spaced.lower()))


def _cell(value: Any) -> str:
    cell = "" if value is None else str(value)
    if isinstance(value, str | os.PathLike) and _FORMULA.match(cell):
        cell = "'" + cell
    # Spreadsheets in other locales split at semicolons, which could start a formula mid-cell.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]', cell) else cell


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _split(content: str, delimiter: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for raw in reader:
        cells = [_unguarded(cell.strip()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(reader.line_num, cells))
        if len(rows) == limit:
            break
    return rows


def _delimiter(content: str) -> str:
    """Returns the one that splits the most rows. Commas lose ties: they may be decimal."""
    sample = content[: 2**16]
    counts = {
        each: sum(len(row.cells) > 1 for row in _split(sample, each, 200)) for each in _DELIMITERS
    }
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ","


def _header_index(rows: list[Row]) -> int:
    """Skips titles: rows of one cell, or narrower than a row of names that follows them."""
    first = next((index for index, row in enumerate(rows) if len(row.cells) > 1), 0)
    width = max(len(row.cells) for row in rows)
    for index, row in enumerate(rows[first : first + 3], first):
        if any(map(_NUMBER.fullmatch, row.cells)):
            break
        if len(row.cells) == width:
            return index
    return first
