"""Hadoop's binary formats: ORC, which Spark reads, and Avro, which the driver does."""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.converting import converted
from cclp_spark.inputs.frames import frame_table
from cclp_spark.inputs.probe import Format, Probe
from cclp_spark.inputs.raw import Table

_UNPACKERS: dict[str, Any] = {"bzip2": bz2.BZ2Decompressor, "xz": lzma.LZMADecompressor}
_UNPACKERS["deflate"] = lambda: zlib.decompressobj(-15)
_LARGEST_BLOCK = 64 << 20  # writers make them of about 64 KiB


def _records(probe: Probe, content: bytes) -> Iterator[dict[str, Any]]:
    import fastavro

    stream = io.BytesIO(content)
    codec = fastavro.reader(stream).codec
    if codec not in ("null", "snappy", *_UNPACKERS):
        raise InputError(f"{probe.label} is Avro packed by {codec}.", "Write it with snappy or deflate, or as Parquet.")
    while codec in _UNPACKERS and stream.tell() < len(content):  # fastavro would unpack a block of any size
        fastavro.schemaless_reader(stream, "long", None)
        block: Any = fastavro.schemaless_reader(stream, "bytes", None)
        if len(_UNPACKERS[codec]().decompress(block, _LARGEST_BLOCK)) == _LARGEST_BLOCK:
            raise ValueError(f"one block unpacks to more than {_LARGEST_BLOCK >> 20} MiB")
        stream.read(16)  # the marker between blocks
    for record in fastavro.reader(io.BytesIO(content)):
        if not record or not isinstance(record, dict):
            raise ValueError("it holds values that are no records")
        yield record


def _orc(probe: Probe) -> Table:
    frame = probe.request.connect().read.orc([file.pattern for file in probe.files])
    return frame_table(probe.request, probe.label, frame, probe.files)


AVRO = Format(lambda probe: probe.start.startswith(b"Obj\x01"), lambda probe: converted(probe, "Avro", _records), True)
# ORCID starts a header, so a byte that no text has must follow.
ORC = Format(lambda probe: bool(re.match(rb"(?s)ORC.*[\x00-\x08]", probe.start)), _orc, binary=True)
