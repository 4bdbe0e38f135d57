"""The interface of a file format, and its look at the files: their first lines, and a search for huge ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import File
from cclp_spark.inputs.raw import Request, Table
from cclp_spark.inputs.settings import Encoding
from cclp_spark.inputs.text.encoding import decode_lines, detect_encoding
from cclp_spark.inputs.unpacking import require_ratio

SAMPLE_BYTES = 1 << 20
_LOCAL_PROBES, _REMOTE_PROBES = 20_000, 64
_LONGEST_UNSEEN = 64 << 20
_SEARCHED = {"gz": 512 << 20, "bz2": 32 << 20}  # a second or two of unpacking


@dataclass(frozen=True)
class Head:
    encoding: Encoding
    lines: list[str]
    """Whole lines only."""
    whole: bool


@dataclass(frozen=True)
class Probe:
    request: Request
    label: str
    files: Sequence[File]

    @cached_property
    def start(self) -> bytes:
        return self.files[0].head(4096)

    @cached_property
    def opening(self) -> str:
        """The first characters that are not blank. Unlike `head`, it suits a document on one long line."""
        return "\n".join(decode_lines(self.start, detect_encoding(self.start, whole=False) or "utf-8")).lstrip()

    @cached_property
    def sampled(self) -> File:
        return max(self.files[:20], key=lambda file: file.info.size > 1000)  # the first may hold only a header

    @cached_property
    def head(self) -> Head:
        """The first lines. Files that are not text, or whose lines are too long, are refused."""
        head = read_head(self.request, self.sampled)
        if sum(line.count("\0") for line in head.lines[:50]) > 0.1 * sum(map(len, head.lines[:50])):
            raise InputError(f"{self.label} is in no format that can be read.", "Save it as CSV or Parquet.")
        _refuse_huge_lines(self.request, self.files)
        return head


@dataclass(frozen=True)
class Format:
    recognises: Callable[[Probe], bool]
    read: Callable[[Probe], Table]
    binary: bool = False
    """Its first bytes prove it, so no setting can say otherwise."""


def read_head(request: Request, file: File, size: int = SAMPLE_BYTES) -> Head:
    content = file.head(size)
    whole = len(content) < size
    encoding = request.source.encoding or detect_encoding(content, whole)
    if encoding is None:
        cause = f"{file.shown} is not UTF-8, UTF-16 or Western European text."
        cure = f"Save it as UTF-8. If it is Western after all, {request.setting('encoding', 'windows-1252')}"
        raise InputError(cause, cure)
    lines = decode_lines(content, encoding)
    if max(map(len, lines), default=0) > request.limits.line_length:
        raise _too_long(request, file)
    if not whole and len(lines) < 4:
        return read_head(request, file, size * 4)
    return Head(encoding, lines if whole else lines[:-1], whole)


def _refuse_huge_lines(request: Request, files: Sequence[File]) -> None:
    """Spark holds a whole line of a plain file in memory. One that these probes miss is small enough to reject.

    Compressed files cannot be probed, so Spark's reader bounds their lines. Searching their start gives an early word.
    """
    limit, local = request.limits.line_length, files[0].location.local_path is not None
    total = sum(file.info.size for file in files)
    stride = max(limit, min(total // (_LOCAL_PROBES if local else _REMOTE_PROBES), _LONGEST_UNSEEN))
    for file in files:
        if not file.compression:
            stretches = _probed_stretches(file, limit, stride) if file.info.size > stride + limit else iter(())
        elif local or file is files[0]:
            most = _SEARCHED[file.compression] * file.info.size // total if local else _SEARCHED["bz2"]
            stretches = _unpacked_stretches(request, file, most)
        else:
            continue
        if any(len(stretch) > limit and b"\n" not in stretch and b"\r" not in stretch for stretch in stretches):
            raise _too_long(request, file)


def _unpacked_stretches(request: Request, file: File, most: int) -> Iterator[bytes]:
    size = 0
    with file.content() as stream:
        while size < most and (stretch := stream.read(request.limits.line_length + 1)):
            yield stretch
            require_ratio(request, file.shown, file.info.size, size := size + len(stretch))


def _probed_stretches(file: File, limit: int, stride: int) -> Iterator[bytes]:
    with file.open() as stream:
        for start in range(stride, file.info.size - limit, stride):
            stream.seek(start)
            first = stream.read(4096)
            if b"\n" not in first:
                yield first + stream.read(limit)


def _too_long(request: Request, file: File) -> InputError:
    cause = f"{file.shown} has a line of more than {request.limits.line_length:,} bytes."
    return InputError(cause, "A table has one row on each line. If this is one, raise limits.line_length.")
