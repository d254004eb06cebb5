"""Reads a text report as numbered lines. Its layout is not published, so no columns are guessed."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from venuebus.models.replication import Cell
from venuebus_shfe.tables import BATCH_BYTES, Batch, ParseError

COLUMNS = ["line", "text"]
MAX_LINE = 64 * 1024
_BATCH_LINES = 5000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LINE_END = re.compile("\r\n|\r|\n")
_CHINESE_WORD = re.compile("[\u4e00-\u9fff]{2}")


def read_txt(file: IO[bytes], encoding: str) -> Iterator[Batch]:
    block = file.read(BATCH_BYTES)
    encoding = _evident_encoding(block) or encoding
    decoder = codecs.getincrementaldecoder(encoding)()
    count, held, first = 0, "", True
    while True:
        try:
            text = held + decoder.decode(block, final=not block)
        except UnicodeError as error:
            before = error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
            raise ParseError(f"line {count + before + 1} is not {encoding} text; set encoding") from None
        if first:
            text, first = text.removeprefix("\ufeff"), False
        if "\0" in text:
            raise ParseError("it holds zero bytes, so it is not text, or is UTF-16 without a byte-order mark")
        # A carriage return at the end may be the first half of a line end.
        pending = "\r" if block and text.endswith("\r") else ""
        *lines, held = _LINE_END.split(text.removesuffix(pending))
        if not block and (last := held.removesuffix("\x1a")):
            lines.append(last)
        if max(map(len, [*lines, held])) > MAX_LINE:
            raise ParseError(f"a line after line {count} is longer than {MAX_LINE} characters")
        for start in range(0, len(lines) or 1, _BATCH_LINES):
            numbered = enumerate(lines[start : start + _BATCH_LINES], count + start + 1)
            rows: list[list[Cell]] = [[number, line] for number, line in numbered]
            yield Batch(COLUMNS, rows)
        if not block:
            return
        count, held, block = count + len(lines), held + pending, file.read(BATCH_BYTES)


def _evident_encoding(start: bytes) -> str | None:
    """Chinese in UTF-8 often decodes as GB18030 too, into nonsense. The reverse does not happen in practice."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    try:
        return "utf-8" if _CHINESE_WORD.search(codecs.getincrementaldecoder("utf-8")().decode(start)) else None
    except UnicodeDecodeError:
        return None
