import tomllib

import pandas as pd
import pytest

from cclp_spark.inputs.detect import detect
from cclp_spark.inputs.pinning import as_toml
from cclp_spark.inputs.reading import read_inputs
from cclp_spark.inputs.settings import InputSettings, Window
from cclp_spark.spark.storage import Location


class Reader:
    """Writes small files and reads them. Keyword arguments are settings, with `__` in place of the dot."""

    def __init__(self, spark, folder):
        self.spark, self.folder = spark, folder

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content.to_parquet(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def settings(self, **given):
        """A table is given as its path or as its content."""
        tree = {}
        for key, value in given.items():
            section, _, name = key.partition("__")
            if not name and isinstance(value, str | bytes | pd.DataFrame):
                value = self.write(f"{section}.{'parquet' if isinstance(value, pd.DataFrame) else 'csv'}", value)
            tree.setdefault(section, {})[name or "path"] = value if name else str(value)
        if not {"ratings", "edges"} & set(tree):
            tree["edges"] = {"path": str(self.write("edges.csv", "src,dst\n1,2\n"))}
        return InputSettings.model_validate(tree)

    def describe(self, **given):
        return detect(self.spark, self.settings(**given), frames={})

    def inputs(self, **given):
        return read_inputs(self.spark(), self.settings(**given), Location.of(self.folder / "rejected"))

    def marked(self, *columns, **given):
        """Each row's kind and columns, of the items if they are given: one job, where `inputs` runs several."""
        settings = self.settings(**given)
        self.spark()
        found = detect(self.spark, settings, frames={})
        rows = found.catalogue.rows() if found.catalogue else found.events.rows(settings.window)
        return [(rows.kinds[kind], *values) for kind, *values in rows.frame.select("kind", *columns).collect()]

    def pairs(self, **given):
        """The two ids of each usable event or link, after checking that the reading can be pinned."""
        found = self.describe(**given)
        pinned = tomllib.loads(as_toml(found))
        again = detect(self.spark, InputSettings.model_validate(pinned), frames={})
        assert [part.settings for part in again.parts.values()] == [part.settings for part in found.parts.values()]
        self.spark()
        rows = again.events.rows(Window()).usable().select(*again.events.ids).collect()
        return sorted((str(one), str(other)) for one, other in rows)

    def rejected(self, table):
        return pd.read_parquet(self.folder / "rejected" / table)


@pytest.fixture
def reader(request, tmp_path):
    """Starts Spark only if the test comes to need it."""
    return Reader(lambda: request.getfixturevalue("spark"), tmp_path)
