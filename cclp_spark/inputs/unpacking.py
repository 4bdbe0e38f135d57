"""Files that Spark cannot read as they are get a temporary copy, within limits: archives, xz and Zstandard."""

import bz2
import gzip
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import quote

import pyarrow as pa

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.files import NOT_DATA, File
from cclp_spark.inputs.names import TABLE_NAMES, plain
from cclp_spark.inputs.raw import Request
from cclp_spark.spark.filesystems import FileInfo
from cclp_spark.spark.storage import Location

DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
"""What the decompressors raise on damaged or encrypted data."""
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_ENDING = re.compile(r"(?i)\.(gz|gzip|bz2|xz|zst|zstd)$")
_SMALL = 64 << 20
_MOST_MEMBERS = 10_000


@dataclass
class Copier:
    """Writes the temporary copies of one table, and counts their bytes against the limits."""

    request: Request
    packed: int
    written: int = 0
    copies: int = 0

    def write(self, source: File, name: str, chunks: Iterable[bytes]) -> File:
        path = self._new_path(source, name)
        try:
            with path.open("wb") as stream:
                for chunk in chunks:
                    self._count(source, len(chunk))
                    stream.write(chunk)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        return self._stand_in(source, path)

    def link(self, source: File) -> File:
        path = self._new_path(source, source.location.name)
        path.symlink_to(source.location.shown)
        return self._stand_in(source, path)

    @cached_property
    def _folder(self) -> Path:
        return Path(tempfile.mkdtemp(prefix="table", dir=_temporary_folder().name))

    def _new_path(self, source: File, name: str) -> Path:
        self.copies += 1
        partitions = (f"{key}={quote(value, safe='')}" for key, value in source.partitions.items())
        folder = Path(self._folder, str(self.copies), *partitions)
        folder.mkdir(parents=True)
        return folder / (re.sub(r"[^\w.-]", "-", name, flags=re.ASCII)[-100:].lstrip("._") or "table")

    def _stand_in(self, source: File, path: Path) -> File:
        location = Location.local(path)
        if shared := self.request.shared:
            local, location = location, shared / path.relative_to(self._folder.parent).as_posix()
            local.copy_to(location)
        return File(location, FileInfo(path.stat().st_size, source.info.modified), source.partitions, source.shown)

    def _count(self, source: File, size: int) -> None:
        self.written += size
        if self.written > (most := self.request.limits.unpacked_bytes):
            cause = f"{source.shown} unpacks to more than {most:,} bytes."
            raise InputError(cause, "Convert it to Parquet or .gz, which Spark reads, or raise limits.unpacked_bytes.")
        require_ratio(self.request, source.shown, self.packed, self.written)


def require_ratio(request: Request, label: str, packed: int, size: int) -> None:
    if size > max(_SMALL, request.limits.unpacked_ratio * packed):
        cause = f"{label} unpacks to more than {request.limits.unpacked_ratio:,} times its size."
        raise InputError(cause, "If it is sound, unpack it yourself, or raise limits.unpacked_ratio.")


def unpacked(request: Request, files: Sequence[File]) -> list[File]:
    """The same data, in files that Spark can open. The first file tells whether they are packed."""
    first, copier = files[0], Copier(request, sum(file.info.size for file in files))
    try:
        if _decompressor(first) and (not first.compression or _is_tar(first)):
            files = [_decompressed(copier, file) for file in files]
        if _is_tar(files[0]) or _is_zip(files[0]):
            copier.written = 0  # a tar's members were counted once already
            files = [member for file in files for member in _members(copier, file)]
            if _is_tar(files[0]) or _is_zip(files[0]):
                raise InputError(f"{first.shown} holds another archive.", "Unpack it.")
    except DAMAGE as error:
        raise InputError(f"{first.shown} cannot be unpacked: {error}.", "Copy it again, or unpack it.") from None
    # Hadoop's checksum code takes what stands before a colon for a scheme.
    return [copier.link(file) if file.location.local_path and ":" in file.location.name else file for file in files]


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, 1 << 20), b"")


def _decompressor(file: File) -> Callable[[IO[bytes]], Any] | None:
    with file.open() as stream:
        start = stream.read(16)
    return next((opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, start)), None)


def _decompressed(copier: Copier, file: File) -> File:
    opener = _decompressor(file)
    with file.open() as stream:
        return copier.write(file, _ENDING.sub("", file.location.name), _pieces(opener(stream) if opener else stream))


def _is_tar(file: File) -> bool:
    return file.head(263)[257:] in (b"ustar\0", b"ustar ")


def _is_zip(file: File) -> bool:
    """A workbook is a zip file too."""
    with file.open() as stream:
        return stream.read(4) == b"PK\x03\x04" and "[Content_Types].xml" not in zipfile.ZipFile(stream).namelist()


def _members(copier: Copier, file: File) -> Iterator[File]:
    with file.open() as stream:
        extract: Callable[[str], Any]
        if _is_tar(file):
            tar = tarfile.open(fileobj=stream, mode="r:")  # noqa: SIM115
            sizes, extract = {entry.name: entry.size * entry.isfile() for entry in tar}, tar.extractfile
        else:
            archive = zipfile.ZipFile(stream)
            sizes, extract = {entry.filename: entry.file_size for entry in archive.infolist()}, archive.open
        for name in _choose(copier.request, file.shown, sizes):
            member: Any = extract(name)
            yield copier.write(file, PurePosixPath(name).name, _pieces(member))


def _choose(request: Request, label: str, sizes: dict[str, int]) -> list[str]:
    """The only table, the numbered parts of one, or the one that the settings or its name single out."""
    if outside := [name for name in sizes if re.search(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.($|[/\\])", name)]:
        raise InputError(f"{label} has a member whose path leaves its folder: {outside[0]!r}.", "Pack it again.")
    if len(sizes) > _MOST_MEMBERS:
        raise InputError(f"{label} has more than {_MOST_MEMBERS:,} members.", "Unpack it.")
    paths = {name: PurePosixPath(name) for name, size in sorted(sizes.items()) if size}
    chosen = names = [name for name, path in paths.items() if not any(map(NOT_DATA.match, path.parts))]
    if wanted := request.source.member:
        chosen = [name for name in names if fnmatchcase(name, wanted) or fnmatchcase(paths[name].name, wanted)]
    elif len({re.sub(r"\d+", "", name) for name in names}) > 1:
        chosen = [name for name in names if plain(paths[name].name.partition(".")[0]) in TABLE_NAMES[request.role]]
        chosen = chosen if len(chosen) == 1 else []
    if not chosen:
        cause = f"{label} holds {', '.join(names[:20]) or 'no table'}."
        raise InputError(cause, f"Choose the {request.role} with {request.setting('member', 'NAME')}")
    return chosen


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """It lasts as long as the process, since Spark reads lazily."""
    return tempfile.TemporaryDirectory(prefix="cclp-inputs-")
