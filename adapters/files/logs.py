"""A log whose lines hold `name=value` or `name: value` fields, as a table."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from .grid import spread
from .options import Note, count, quote
from .source import check_columns, check_size
from .spelling import is_number, is_value
from .table import Rows, Table, bare_name

_FIELD = (
    r"\b(?:(?P<group>[^\W\d]\w*): +)?"  # as in `extruder: temp=20`
    r"(?P<name>[^\W\d][\w.]*(?: ?[(\[][^()\[\]=:\d]{1,12}[)\]])?) *[:=][ \t]*"
    r'(?P<value>"[^"]*"|[^\s,;|=]+(?:,\d+\b| \d\d?:\d\d[^\s,;|]*)?'
    r"(?: (?:°[CF]|%|[mkM]?(?:Wh?|V|A))(?:[\s,;|]|$))?)"
)
_STAMP = (
    r"(?:(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|[A-Z][a-z]{2} +\d\d?)[T _,;\t]+)?"
    r"\d\d?:\d\d:\d\d(?:[.,]\d{3,9}\b|\.\d+)?(?: ?[AP]M\b)?(?:Z| ?[-+]\d\d:?\d\d\b)?"
)
_NUMBER = r"\b\d+(?:\.\d+)?\b"
_PROCESS = r"\w\[\d+\]:"  # its number, in a system log
_LAST_STAMP = r" (\d{10,19})$"  # InfluxDB's line protocol ends with the time
_OFTEN = 20  # lines of the sample, which no title fills with one name
_LONGEST_LINE = 10_000  # characters of a line that are judged


def is_log(lines: pl.Series, y: str | None) -> bool:
    """True if fields make up the file, or if they recur and `y` names one of them."""
    filled = (lines != "").arg_true()
    sample = lines.gather(filled.gather(spread(len(filled)))).str.head(_LONGEST_LINE).to_list()
    names, logged, rows = Counter[str](), [], 0
    for line in sample:
        fields = re.finditer(_FIELD, line) if ":" in line or "=" in line else ()
        if numeric := {bare_name(m["name"]) for m in fields if is_number(m["value"].strip(" ,;|"))}:
            names.update(numeric)
            logged.append(line)
        else:  # mostly digits, like a row of a table
            rows += sum(map(str.isdigit, line[:80])) > sum(map(str.isalpha, line[:80]))
    wanted = bare_name(y or "")
    if max(names.values(), default=0) < 2 or _has_header(sample, wanted):
        return False
    if max(names[wanted], names[bare_name((y or "").rpartition(".")[2])]) > min(rows, _OFTEN):
        return True
    # What a line holds beside its fields may be its time, but no other number.
    allowed = 0 if wanted.isdecimal() else 1
    rests = (re.sub(f"{_FIELD}|{_PROCESS}", "", line) for line in logged)
    whole = sum(len(re.findall(f"{_STAMP}|{_NUMBER}", rest)) <= allowed for rest in rests)
    return whole > max(3 * rows, len(logged) / 2)


def _has_header(lines: list[str], name: str) -> bool:
    """True if the first line has this name, or heads as many cells as the last line has."""
    first, last = (re.split(r"[,;\t]", line) for line in (lines[0], lines[-1]))
    heads = (
        len(first) == len(last) > 1 and not re.search("[:=]", lines[0]) and any(map(is_value, last))
    )
    return heads or (bool(name) and name in map(bare_name, first))


def read_log(lines: pl.Series, y: str | None, note: Note) -> Table:
    """Each name is a column, and a stamp or a number before the first field is the time."""
    fields = _fields(lines)
    found = fields["line"].unique(maintain_order=True)
    wanted = [name for name in fields["name"].unique() if y and name.lower().endswith(y.lower())]
    counted = fields.filter(pl.col("name").is_in(wanted)) if wanted else fields
    weights = np.bincount(counted["line"].to_numpy(), minlength=len(lines))[found.to_numpy()]
    timed = _times(lines.gather(found), weights, fields["name"].unique())
    if timed is not None:
        starts = found.filter(timed.is_not_null())
        fields = fields.filter(pl.col("line").is_in(starts.implode()))
        if timed.name == "t" and timed.n_unique() > len(starts) / 2:
            note(
                "The number before each line's fields is column 't'. As a time, it is taken to be "
                "in seconds unless you pass --time-unit."
            )
    else:
        starts = _first_lines(fields, wanted)
        fields = fields.filter(pl.col("line") >= starts[0])
    used = np.zeros(len(lines), bool)
    used[fields["line"].to_numpy()] = True
    if len(skipped := np.flatnonzero(~used & (lines.str.strip_chars() != "").to_numpy())):
        note(
            f"Skipped {count(len(skipped), 'line')} without the log's usual fields, "
            f"from line {skipped[0] + 1}: {quote(lines[int(skipped[0])])}."
        )
    check_columns(width := fields["name"].n_unique())
    check_size(width * len(starts))
    fields = fields.with_columns(row=starts.search_sorted(fields["line"], "right") - 1)
    named = {} if timed is None else {timed.name: timed.drop_nulls()}
    aliases = {}
    for part in fields.partition_by("name"):
        part = part.unique("row", keep="first", maintain_order=True)
        empty = pl.repeat("", len(starts), eager=True)
        named[name := part["name"][0]] = empty.scatter(part["row"], part["value"])
        aliases[name] = part["full"][0]
    table = Table.of(named, starts.to_numpy().astype(np.intp) + 1)
    columns = [
        replace(column, headings=tuple(dict.fromkeys((column.name, aliases.get(name, name)))))
        for name, column in zip(named, table.columns, strict=True)
    ]
    return replace(table, columns=columns, is_log=True)


def _fields(lines: pl.Series) -> pl.DataFrame:
    """Returns each field's line, name and value. A name that a line repeats has its group in it."""
    name, value = pl.col("name"), pl.col("value")
    fields = (
        pl.DataFrame({"field": lines.str.extract_all(_FIELD)})
        .with_row_index("line")
        .filter(pl.col("field").list.len() > 0)
        .explode("field")
        .select("line", pl.col("field").str.extract_groups(_FIELD).struct.unnest())
    )
    # A group lasts until the next one, or the end of its line.
    opened = pl.when(pl.col("group").is_not_null()).then("line").forward_fill()
    group = pl.when(opened == pl.col("line")).then(pl.col("group").forward_fill())
    full = pl.concat_str(group, name, separator=".", ignore_nulls=True)
    repeated = pl.col("line").is_duplicated().any().over("name")
    fields = fields.with_columns(full=full).select(
        "line",
        "full",
        name=pl.when(repeated).then("full").otherwise(name),
        value=value.str.strip_chars(' \t,;|"').str.replace(r"^(-?\d+)i$", "${1}"),
    )
    recurring = fields.filter(name.is_duplicated())  # a setting or a message comes only once
    return recurring if len(recurring) else fields


def _times(lines: pl.Series, weights: Rows, names: pl.Series) -> pl.Series | None:
    """Returns the stamp outside each line's fields, if the lines with most `weights` have one."""
    rests = lines.str.replace_all(_FIELD, " ")
    stamps = rests.str.extract(_STAMP, 0).str.replace(r"[,;\t]+(\d\d?:)", " ${1}")
    for name, times in (
        ("time", stamps),
        ("time", lines.str.extract(_LAST_STAMP)),
        ("t", rests.str.extract(_NUMBER, 0)),  # under this name, it is a time only if it counts up
    ):
        known = times.drop_nulls()
        if 2 * weights[times.is_not_null().to_numpy()].sum() > weights.sum() and is_value(known[0]):
            return times.alias("timestamp" if name in names else name)
    return None


def _first_lines(fields: pl.DataFrame, wanted: list[str]) -> pl.Series:
    """Returns the line on which each row starts, since a row's fields may have a line each."""
    sizes = dict(fields.group_by("name", maintain_order=True).len().iter_rows())
    rows = max(sizes[name] for name in wanted or sizes)
    first = next(name for name, size in sizes.items() if abs(size - rows) <= 0.1 * rows)
    return fields.filter(pl.col("name") == first)["line"].unique(maintain_order=True)
