"""The registry of file formats. Settings import it, so it names the modules and imports none."""

FORMATS = {
    "parquet": "cclp_spark.inputs.formats.parquet",
    "orc": "cclp_spark.inputs.formats.hadoop:ORC",
    "xlsx": "cclp_spark.inputs.formats.xlsx",
    "avro": "cclp_spark.inputs.formats.hadoop:AVRO",
    "graphml": "cclp_spark.inputs.formats.graphs:GRAPHML",
    "gexf": "cclp_spark.inputs.formats.graphs:GEXF",
    "xml": "cclp_spark.inputs.formats.xml_document",
    "gml": "cclp_spark.inputs.formats.graphs:GML",
    "pajek": "cclp_spark.inputs.formats.graphs:PAJEK",
    "tgf": "cclp_spark.inputs.formats.graphs:TGF",
    "matrix-market": "cclp_spark.inputs.formats.matrix_market",
    "json": "cclp_spark.inputs.formats.json_document",
    "python-lines": "cclp_spark.inputs.formats.json_document:PYTHON_LINES",
    "jsonl": "cclp_spark.inputs.formats.json_lines",
    "netflix": "cclp_spark.inputs.formats.published:NETFLIX",
    "netflix-titles": "cclp_spark.inputs.formats.published:NETFLIX_TITLES",
    "linqs": "cclp_spark.inputs.formats.published:LINQS",
    "networkx": "cclp_spark.inputs.formats.graphs:EDGE_LIST",
    "adjacency-list": "cclp_spark.inputs.formats.id_lists:ADJACENCY_LIST",
    "baskets": "cclp_spark.inputs.formats.id_lists:BASKETS",
    "delimited": "cclp_spark.inputs.formats.delimited",
}
"""Each is a `probe.Format`, named `FORMAT` unless stated. The first that recognises a file reads it."""
