"""Dense vectors: the catalogue's own, and its text as a sentence model embeds it. They are compared by direction."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from cclp_spark.common.errors import InputError
from cclp_spark.graph.packing import binary_rows
from cclp_spark.kernels.sparse import as_bytes, unit_rows
from cclp_spark.spark import shipping
from cclp_spark.spark.storage import Location
from cclp_spark.store.features import FeatureArrays
from cclp_spark.store.parts import ArrayPart, Part
from cclp_spark.store.tables import StoreTable
from cclp_spark.store.unpacking import mapped, sharded

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from cclp_spark.spark.stages import Statistics

SCHEMA = "node int, digest string, vector binary"
MOST_TOKENS, TEXTS_PER_TASK = 128, 20_000
MODEL_FILES = (("onnx/model.onnx", "model.onnx"), ("tokenizer.json",))


def model_files(name: str) -> list[Path]:
    """The ONNX model and its tokenizer, in a folder or on the model hub."""
    try:
        import huggingface_hub as hub
        import onnxruntime  # noqa: F401
        import tokenizers  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"text.model needs {error.name}, which is not installed.", 'Install the extra: pip install ".[text]"'
        ) from None

    def found(choices: tuple[str, ...]) -> Path:
        fault = "it is not in that folder"
        for file in choices:
            try:
                if (
                    path := Path(name, file) if Path(name).is_dir() else Path(hub.hf_hub_download(name, file))
                ).is_file():
                    return path
            except Exception as error:  # the hub's client has many of its own
                fault = str(error).strip().splitlines()[0][:200]
        cure = "Name a folder or hub model with an ONNX file and tokenizer.json, such as Xenova/all-MiniLM-L6-v2."
        raise InputError(f"text.model {name} gives no {choices[0]}: {fault}", cure)

    return list(map(found, MODEL_FILES))


def write_embeddings(texts: DataFrame, count: int, model: str, before: Location | None, folder: Location) -> Statistics:
    """Columns in: node, text. A text that the table `before` has, by the same model, is not embedded again."""
    from pyspark.sql import functions as F

    from cclp_spark.spark.tasks import task_count, write_table

    spark, files, digest = texts.sparkSession, model_files(model), hashlib.sha256()
    for file in files:
        digest.update(file.read_bytes())
    copies = [folder / "model" / f"{digest.hexdigest()[:16]}-{file.name}" for file in files]
    for file, copy in zip(files, copies, strict=True):  # executors may reach neither the hub nor this disk
        Location.local(file).copy_to(copy)
    texts = texts.where("trim(text) != ''").withColumn(
        "digest", F.sha2(F.concat(F.lit(digest.hexdigest()), "text"), 256)
    )
    known = spark.read.schema(SCHEMA).parquet(str(before)) if before else spark.createDataFrame([], SCHEMA)
    rows = texts.join(known.groupBy("digest").agg(F.min("vector").alias("vector")).hint("merge"), "digest", "left")
    rows = rows.repartition(task_count(spark, count, TEXTS_PER_TASK), "node")
    rows = rows.mapInArrow(partial(_embed, shipping.ship(spark, copies)), f"{SCHEMA}, is_new boolean")
    return {
        "embeddings": write_table(
            rows, folder / StoreTable.EMBEDDINGS, texts=F.count("*"), embedded=F.count_if("is_new")
        )
    }


def _embed(paths: list[str], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """One text at a time, so that its rounding depends on no other. Its vector is the mean of its tokens'."""
    import onnxruntime
    from tokenizers import Tokenizer, Truncation

    (model, words), options = (str(shipping.fetched(path)) for path in paths), onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    encode = partial(Tokenizer.from_file(words).compile().encode, padding=None, truncation=Truncation(MOST_TOKENS))

    def embedded(text: bytes) -> bytes:
        ids = np.array([encode(text[: 40 * MOST_TOKENS].decode(errors="replace")).ids], np.int64)
        given = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        states = session.run(None, {own.name: given[own.name] for own in session.get_inputs()})[0]
        return unit_rows(states.reshape(-1, states.shape[-1]).mean(axis=0, keepdims=True)).astype(np.float16).tobytes()

    for batch in batches:
        texts, known = batch["text"].cast(pa.binary()).to_pylist(), batch["vector"].to_pylist()
        vectors = pa.array([own or embedded(text) for text, own in zip(texts, known, strict=True)], pa.binary())
        yield pa.record_batch(
            {"node": batch["node"], "digest": batch["digest"], "vector": vectors, "is_new": batch["vector"].is_null()}
        )


@sharded
def unit_vectors(features: FeatureArrays, nodes: slice) -> np.ndarray:
    """As bytes. Each column of vectors, and the text, counts alike once its mean is taken off."""
    columns = [
        (features.numbers[:, start:stop], number) for number, (start, stop) in enumerate(features.dimensions.vectors)
    ]
    columns += [(_embeddings(features), -1)] if features.dimensions.embedded else []
    centred = [
        (own[nodes] - _mean(features, number)) * own[nodes].any(axis=1, keepdims=True) for own, number in columns
    ]
    return as_bytes(unit_rows(np.hstack([unit_rows(own.astype(np.float32)) for own in centred])))


@mapped
def _mean(features: FeatureArrays, number: int) -> np.ndarray:
    vectors = _embeddings(features) if number < 0 else features.numbers[:, slice(*features.dimensions.vectors[number])]
    return vectors.sum(axis=0, dtype=np.float64) / max(np.count_nonzero(vectors.any(axis=1)), 1)


@mapped
def _embeddings(features: FeatureArrays) -> np.ndarray:
    table = np.zeros((features.dimensions.items, 1), np.float16)
    for batch in features.unpacker.batches(StoreTable.EMBEDDINGS, "node", "vector", rows=1 << 14):
        vectors = binary_rows(batch["vector"], np.float16).indices.reshape(len(batch), -1)
        table = table if table.shape[1] == vectors.shape[1] else np.zeros((len(table), vectors.shape[1]), np.float16)
        table[batch["node"].to_numpy()] = vectors
    return table


EMBEDDINGS = Part("embeddings", applies=lambda dimensions: dimensions.embedded)
UNIT_VECTORS = ArrayPart("vectors", (EMBEDDINGS,), lambda own: own.has_vectors, function=unit_vectors, of_features=True)
