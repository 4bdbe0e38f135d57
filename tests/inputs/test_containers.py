"""Archives and documents are read within limits, and any bytes give a table or a message."""

import gzip
import io
import json
import lzma
import tarfile
import tracemalloc
import zipfile
from contextlib import suppress

import fastavro
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cclp_spark.common.errors import InputError
from cclp_spark.inputs import probe
from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.files import find_files
from cclp_spark.inputs.pinning import as_toml
from cclp_spark.inputs.settings import Window
from cclp_spark.spark.storage import Location

ROWS = [{"user": "Zoë", "item": "007"}, {"user": "bo", "item": "7"}]
PAIRS = [("Zoë", "007"), ("bo", "7")]
CSV = pd.DataFrame(ROWS).to_csv(index=False).encode()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def tarred(name, content):
    stream, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(content)
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return gzip.compress(stream.getvalue(), mtime=0)


def avro(rows, codec):
    stream, fields = io.BytesIO(), [{"name": name, "type": ["null", "string"]} for name in rows[0]]
    fastavro.writer(stream, {"type": "record", "name": "r", "fields": fields}, rows, codec, sync_marker=b"s" * 16)
    return stream.getvalue()


CONTAINERS = {
    "r.zip": zipped({"README.txt": "Hello", "__MACOSX/._r.csv": "x", "data/r.csv": CSV}),
    "both.zip": zipped({"ratings.csv": CSV, "movies.csv": "item\n1\n"}),
    "r.tar.gz": tarred("./data/r.csv", CSV),
    "r.csv.xz": lzma.compress(CSV),
    "r.csv.zst": pa.compress(CSV, "zstd", asbytes=True),
    "gzip by another name": gzip.compress(CSV, mtime=0),
    "r.avro": avro(ROWS, "deflate"),
    "snappy.avro": avro(ROWS, "snappy"),
    "array.json": json.dumps(ROWS, indent=1),
    "wrapped.json": json.dumps({"page": 1, "result": {"rows": ROWS}}),
    "columns.json": pd.DataFrame(ROWS).to_json(),
    "split.json": pd.DataFrame(ROWS).to_json(orient="split"),
    "printed.json": "\n".join(map(repr, ROWS)),
    "r.xml": '<log><by>me</by><e user="Zoë"><item>007</item></e><e user="bo"><item>7</item></e></log>',
    "at 12:30.csv": CSV,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_sample(reader, name):
    ids = reader.describe(ratings=reader.write(name, CONTAINERS[name])).events.ids
    assert list(zip(ids["user"].values, ids["item"].values, strict=True)) == PAIRS


@pytest.mark.parametrize("name", ["r.zip", "r.csv.zst", "r.avro", "r.xml", "at 12:30.csv"])
def test_spark_reads_the_copy(reader, name):
    assert reader.pairs(ratings=reader.write(name, CONTAINERS[name])) == PAIRS


def test_on_a_cluster_the_copy_goes_to_a_shared_folder_and_keeps_its_partition(reader):
    reader.write("log/dt=2024-01-02/r.csv.xz", CONTAINERS["r.csv.xz"])
    shared = Location.of(reader.folder / "shared")
    events = detect(reader.spark, reader.settings(ratings=reader.folder / "log"), {}, shared).events
    assert events.table.files[0].location.uri.startswith(shared.uri)
    reader.spark()
    assert [row.time for row in events.rows(Window()).usable().collect()] == [1704153600 * 10**6] * 2


def test_an_archive_of_several_tables_asks_which(reader):
    both = zipped({"a.csv": CSV, "b.csv": "user,item\n1,2\n"})
    with pytest.raises(InputError, match=r"(?s)a.csv, b.csv.*ratings.member"):
        reader.describe(ratings=both)
    assert reader.describe(ratings=both, ratings__member="b*").events.ids["user"].values == ["1"]


@pytest.mark.parametrize(("glob", "names"), [("day[^1]", ["day2"]), ("day[!2]", ["day1"]), (r"d\ay{1,3}", ["day1"])])
def test_globs_mean_what_they_do_in_hadoop(reader, glob, names):
    for name in ("day1", "day2"):
        reader.write(name, CSV)
    assert [file.location.name for file in find_files(f"{reader.folder}/{glob}", "ratings", lambda _: True)] == names


ENTITIES = '<?xml version="1.0"?><!DOCTYPE r [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'
LATE_LINE = CSV + b"u,i\n" * 400_000 + b"x" * 2_100_000 + b"\n" + b"u,i\n" * 400_000


@pytest.mark.parametrize(
    ("name", "make", "limits", "message"),
    [
        ("r.zip", lambda: zipped({"r.csv": b"1,2\n" * (17 << 20)}), {}, "limits.unpacked_ratio"),
        ("r.gz", lambda: gzip.compress(b"1,2\n" * (17 << 20)), {}, "limits.unpacked_ratio"),
        ("r.xz", lambda: lzma.compress(CSV * 99), {"unpacked_bytes": 1000}, "limits.unpacked_bytes"),
        ("r.zip", lambda: zipped({"../r.csv": CSV}), {}, "leaves its folder"),
        ("r.tgz", lambda: tarred("/r.csv", CSV), {}, "leaves its folder"),
        ("r.zip", lambda: zipped({"inner.zip": CONTAINERS["r.zip"]}), {}, "another archive"),
        ("r.zip", lambda: CONTAINERS["r.zip"][:-40], {}, "cannot be unpacked"),
        ("r.xml", lambda: f"{ENTITIES}<r><e>&b;</e></r>", {}, "XML entities"),
        ("r.graphml", lambda: f"{ENTITIES}<graphml>&b;</graphml>", {}, "XML entities"),
        ("r.xml", lambda: "<a>" * 100_000, {}, "limits.nesting"),
        ("r.json", lambda: '[{"a":' * 100_000, {}, "limits.nesting"),
        ("r.jsonl", lambda: '{"user":1}\n' + '{"a":' * 40 + "1" + "}" * 40, {}, "limits.nesting"),
        ("r.gml", lambda: "graph [ " + "a [ " * 10_000, {}, "limits.nesting"),
        ("r.json", lambda: json.dumps(ROWS * 99), {"driver_bytes": 1000}, "Convert it to Parquet"),
        ("r.mtx", lambda: "%%MatrixMarket matrix array real general\n99999 99999\n1\n", {}, "cannot hold"),
        ("r.csv", lambda: LATE_LINE, {}, "limits.line_length"),
        ("r.csv.gz", lambda: gzip.compress(LATE_LINE), {}, "limits.line_length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_refuse_in_little_memory(reader, name, make, limits, message):
    path = reader.write(name, make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            reader.describe(ratings=path, **{f"limits__{key}": value for key, value in limits.items()})
        assert tracemalloc.get_traced_memory()[1] < 48 << 20
    finally:
        tracemalloc.stop()


def test_a_long_line_is_found_however_large_the_file(reader, monkeypatch):
    monkeypatch.setattr(probe, "_LOCAL_PROBES", 1)
    monkeypatch.setattr(probe, "_LONGEST_UNSEEN", 1_000_000)
    with pytest.raises(InputError, match="has a line of more than"):
        reader.describe(ratings=LATE_LINE)


def test_spark_finds_a_long_line_or_a_cut_beyond_the_search_of_a_compressed_file(reader, monkeypatch):
    monkeypatch.setitem(probe._SEARCHED, "gz", 0)
    path = reader.write("r.csv.gz", gzip.compress(CSV + (b"u," + b"i" * 90 + b"\n") * 12_000 + b"x" * 5000))
    with pytest.raises(InputError, match=r"limits\.line_length"):
        reader.inputs(ratings=path, limits__line_length=1000)
    path.write_bytes(gzip.compress(CSV + b"".join(b"u,%d\n" % n for n in range(200_000)))[:-30])
    with pytest.raises(InputError, match="cut short"):
        reader.inputs(ratings=path)


SEEDS = [
    *(content.encode() if isinstance(content, str) else content for content in CONTAINERS.values()),
    b"a,b,c\nb\nc,a\nb,c,a,d\nd,b\n",
    b"0: 1, 2\n1: 2\n2: 0, 1, 3\n3:\n",
    b'[["a","b"],["c"],[]]',
    b"0 1 2\n1 2\n2 0 1 3\n3\n",
    b",a,b,c\na,0,1,0\nb,1,0,0\nc,0,0,1\n",
    b"item,property,value\n1,colour,red\n1,size,9\n2,colour,red\n",
    b'h,title,sku,tags\na,T,1,"[[""x""]]"\na,,2,\nb,U,3,A > B\nb,,4,\n',
    b'{"user":1,"items":[{"sku":"a","p":{"q":[1]}}],"label":0}\n{"user":2,"items":[]}\n',
    b'graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 ] ]',
    b'*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n',
    b"%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 2 3\n",
    b'<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
]
PIECES = st.binary(max_size=3) | st.sampled_from(
    [*(bytes([byte]) for byte in b"\0\r\n,;:\t |\"'#[]{}<>*01.\xe9"), *b"user item null [] {} -1 1/13/20".split()]
)
NOISE = st.binary(max_size=40) | st.lists(PIECES, max_size=30).map(b"".join)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(PIECES) + content[start + draw(st.integers(0, 8)) :]
    return content


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 3) | st.sampled_from(["", "a", "a|b", "[", "{'a': 1}", "7.0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "sku", "name", "value"]), inner),
    max_leaves=6,
)
RECORDS = st.lists(st.dictionaries(st.sampled_from(["user", "item", "items", "src", "event", "x"]), VALUES), max_size=4)


@pytest.mark.parametrize("role", ["ratings", "edges", "items"])
@settings(max_examples=200)
@given(content=damaged() | NOISE | RECORDS.map(lambda rows: "\n".join(map(json.dumps, rows))))
def test_any_bytes_give_a_table_or_a_message(reader, role, content):
    with suppress(InputError):
        found = reader.describe(**{role: content}, **({} if role == "items" else {f"{role}__timestamp": ""}))
        assert f"[{role}]" in as_toml(found)
        assert all(sample_warnings(found))
