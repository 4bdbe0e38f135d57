"""Text encodings: detected from bytes, and decoded in the same way by the driver and by Spark."""

import codecs
import re

from pyspark.sql import Column
from pyspark.sql import functions as F

from cclp_spark.inputs.settings import Encoding

# Windows-1252 is Latin-1 but for these. Spark 4 knows Latin-1 alone, so both sides translate.
_WINDOWS = {byte: shown for byte in range(0x80, 0xA0) if (shown := bytes([byte]).decode("cp1252", "ignore"))}


def detect_encoding(head: bytes, whole: bool) -> Encoding | None:
    """None if the bytes are in no encoding that can be read. `whole` says that there is nothing after them."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return None
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    many = min(len(head), 4096) / 8
    if head.startswith(codecs.BOM_UTF16_LE) or odd > max(many, 4 * even):
        return "utf-16-le"
    if head.startswith(codecs.BOM_UTF16_BE) or even > max(many, 4 * odd):
        return "utf-16-be"
    lines = [line for line in head.splitlines()[: None if whole else -1] if not line.isascii()]
    legacy = [line for line in lines if not _is_utf8(line)]
    if not legacy:
        return "utf-8" if lines or whole else "utf-8-or-1252"
    doubtful = b"\n".join(legacy)
    as_utf8 = doubtful.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return "utf-8"  # with stray bytes, whose rows will be rejected
    if not _looks_western(doubtful):
        return "utf-8" if 10 * len(legacy) < len(lines) else None
    return "windows-1252" if len(legacy) == len(lines) else "utf-8-or-1252"


def decode_lines(head: bytes, encoding: Encoding) -> list[str]:
    """Lines end at CR, LF or both, and at nothing else."""
    if encoding.startswith("utf-16"):
        lines = re.split("\r\n|\r|\n", head.decode(encoding, "replace").removeprefix("\ufeff"))
        return lines if lines[-1] else lines[:-1]
    return [_decode(line, encoding) for line in head.removeprefix(codecs.BOM_UTF8).splitlines()]


def decoded(raw: Column, encoding: Encoding) -> Column:
    """`raw` is text as Spark's line reader gives it: the file's bytes, unchecked."""
    if encoding.startswith("utf-16") or encoding == "utf-8":
        return raw
    latin = F.decode(raw.cast("binary"), "ISO-8859-1")
    if encoding == "latin-1":
        return latin
    windows = F.translate(latin, "".join(map(chr, _WINDOWS)), "".join(_WINDOWS.values()))
    return windows if encoding == "windows-1252" else F.when(is_not_utf8(raw), windows).otherwise(raw)


def is_not_utf8(raw: Column) -> Column:
    """A regular expression sees U+FFFD in place of bad bytes; `contains` sees the bytes themselves."""
    return raw.rlike("\ufffd") & ~raw.contains("\ufffd")


def _decode(line: bytes, encoding: Encoding) -> str:
    if encoding == "utf-8" or line.isascii() or (encoding == "utf-8-or-1252" and _is_utf8(line)):
        return line.decode("utf-8", "replace")
    latin = line.decode("latin-1")
    return latin if encoding == "latin-1" else latin.translate(_WINDOWS)


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _looks_western(text: bytes) -> bool:
    """Western accents stand alone or in pairs. In Cyrillic and East Asian code pages, whole words are high bytes."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", text)]
    return sum(run for run in runs if run > 2) <= 0.4 * sum(runs)
