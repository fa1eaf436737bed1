"""CSV files: written safe for a spreadsheet, and read as spreadsheets and meters save them."""

import contextlib
import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

# Leading apostrophes are guarded too, so that removing one always restores the text.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = r"[-+\u2212]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_DELIMITERS = "\t;,|"
_MOST_TITLE_ROWS = 300
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]?|###+")  # Such as #N/A or #DIV/0!.
# The start of a number or a time. "0-255" and "8 bit" describe a column instead.
_VALUE = re.compile(r"(?i)(?!0 ?(-|–|\.\.|to) ?\d|\d+.?bit)[-+\u2212]?[.,]?\d|nan|[^#]*\d:\d")
_UNIT_COLUMN = r"(?i)(.*[ _.-])?(units?|uom|einheit)(.of.\w+|\W?\d)?"
READING = re.compile(
    r"(?P<number>[-+\u2212]?[.,]?\d(?:[\d\s.,']*[\d.,])?(?:[eE][+-]?\d+)?)\s*(?P<unit>[^\W\d].*)?"
)


class Row(NamedTuple):
    """`width` counts the empty cells at the row's end, which `cells` may leave out."""

    line: int
    cells: list[str]
    width: int


class Table(NamedTuple):
    """Measurements, as text.

    Attributes:
      names: the cells of the header.
      labels: the same, each with its unit if a row under the header gives those.
      rows: the rows below but for comments, with a cell for each name.
      unit_columns: the columns that give the unit of each row.
      title_unit: the unit in a title such as `Unit: mA`, if any.
      delimiter: the character between cells.
    """

    names: list[str]
    labels: list[str]
    rows: list[Row]
    unit_columns: list[int]
    title_unit: str
    delimiter: str

    def unit_of(self, row: Row, column: int, suits: Callable[[str], object]) -> str:
        """Returns the first of a row's units that `suits`, or else the one beside that column."""
        units = {index: row.cells[index] for index in self.unit_columns}
        beside = units.get(column + 1, "")
        return next(filter(suits, [beside, *units.values()]), beside)


def write_csv(path: str | os.PathLike[str], rows: Sequence[Mapping[str, object]]) -> None:
    """Writes rows under a header of all their keys. `None` and missing cells are left empty."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[object]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    content = "".join(",".join(map(_cell, line)) + "\n" for line in lines)
    # A file name that is not valid Unicode must not stop a report.
    atomic.write(path, content.encode(errors="backslashreplace"))


def read_measurements(
    path: str | os.PathLike[str], needed: Callable[[list[str]], list[int]], wanted: str
) -> Table:
    """Reads the table of a meter, a logger or a spreadsheet, wherever its header is.

    Args:
      path: a CSV file.
      needed: takes a row's cells and, if they are a header, returns two columns: one that says
        what or when each row measured, and one of readings. Otherwise it returns none.
      wanted: describes such a header, for the message if there is none.
    """
    rows, delimiter = read_rows(path, legacy=True)
    start, columns = 0, list[int]()
    # Titles and rows of units can pass for a header, so the last one above the numbers counts.
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if columns and _has_value(row, columns[0]):
            break
        if found := needed(row.cells):
            start, columns = index, found
    if not columns:
        widest = max(rows[:_MOST_TITLE_ROWS], key=lambda row: len(row.cells))
        raise InputError(
            f"{path}: needs {wanted}; line {widest.line} has {', '.join(widest.cells)!r:.80}"
        )
    header = rows[start]
    names = labels = header.cells + [""] * (header.width - len(header.cells))

    def is_comment(row: Row) -> bool:
        """A cell such as `#FF0000` or `#3` may also be the name of a row of data."""
        if not row.cells[0].startswith("#"):
            return False
        is_whole = max(columns) < len(row.cells) <= len(names)
        is_named_data = 0 not in columns and _has_value(row, columns[0])
        return not (is_whole and (is_named_data or _SPREADSHEET_ERROR.fullmatch(row.cells[0])))

    body = [row for row in rows[start + 1 :] if row.cells != header.cells and not is_comment(row)]
    if body and not any(_has_value(body[0], column) for column in columns):
        units = body.pop(0).cells + [""] * len(names)
        labels = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=False)]
    with local.naming(path):
        for row in body:
            require_fit(row, header)
            row.cells[:] = [unicodedata.normalize("NFKC", cell) for cell in row.cells]
            row.cells.extend([""] * (len(names) - len(row.cells)))
    titles = (" ".join(row.cells) for row in rows[: start + 3] if row is not header)
    stated = [unit[1] for title in titles if (unit := re.fullmatch(r"(?i)\W*units?\W+(.+)", title))]
    unit_columns = [i for i, name in enumerate(names) if re.fullmatch(_UNIT_COLUMN, name)]
    return Table(names, labels, body, unit_columns, stated[-1] if stated else "", delimiter)


def skipped_note(rows: list[Row], used: list[Row], column: int, reason: str) -> list[str]:
    """Returns a remark that counts the rows which were not used, if there are any."""
    lines = {row.line for row in used}
    if not (skipped := [row for row in rows if row.line not in lines]):
        return []
    return [
        f"skipped {len(skipped)} of {len(rows)} rows that {reason}, the first on line "
        f"{skipped[0].line} ({skipped[0].cells[column]!r:.40}), and used {len(used)}"
    ]


def _has_value(row: Row, column: int) -> bool:
    return column < len(row.cells) and bool(_VALUE.match(row.cells[column]))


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


def require_fit(row: Row, header: Row) -> None:
    """Refuses a row wider than its header, as decimal commas between commas make it.

    A spreadsheet's column of notes may have no name, but then the header ends in an empty cell.
    """
    unnamed = row.cells[len(header.cells) :]
    if unnamed and (row.width > header.width or any(map(NUMBER.fullmatch, unnamed))):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells under {len(header.cells)} column names; "
            "name every column, and put cells that hold commas in quotes"
        )


def number(cell: str) -> float:
    """Reads a number with a decimal point or a decimal comma, or raises `ValueError`."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(cell):
        raise ValueError(f"{cell!r} is not a number")
    return float(cell.replace(",", "."))


def decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """Returns the mark of the first number that cannot be read in two ways, or the usual one."""
    for cell in cells:
        found = re.fullmatch(
            r"[-+\u2212]?(?!\d+\.\d\d?\.)[\d\s.,]*([.,])\d+(?:[eE][+-]?\d+)?", cell
        )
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


def _cell(value: object) -> str:
    cell = "" if value is None else str(value)
    if isinstance(value, str | os.PathLike) and _FORMULA.match(cell):
        cell = "'" + cell
    # Spreadsheets in other locales split at semicolons, which could start a formula mid-cell.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]', cell) else cell


def _remove_guard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _split(content: str, delimiter: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for raw in reader:
        cells = [_remove_guard(cell.strip()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(reader.line_num, cells, len(raw)))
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
