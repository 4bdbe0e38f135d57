"""The catalogue's own columns, as rules read them."""

from contextlib import suppress
from dataclasses import dataclass

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.columns import listed
from cclp_spark.inputs.conditions import rebuilt
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.values import NO, YES, as_id, as_number, detect_decimal, distinct, is_flag, is_numeric

Asked = dict[str, tuple[str, str]]
"""For each new column: the setting that asks for it, and that setting's text."""


@dataclass(frozen=True)
class Attributes:
    catalogue: Catalogue

    def select(self, conditions: Asked, values: Asked) -> DataFrame:
        """One row for each row of the catalogue.

        Columns out: item (for a variant, its parent), is_variant, whether each condition holds, and each value as text.
        """
        rows = self.catalogue.rows().usable()
        for name, (setting, text) in conditions.items():
            rows = self._with_condition(rows, name, setting, text)
        item = F.coalesce("parent", "item") if "parent" in self.catalogue.roles else F.col("item")
        texts = (self._text(self._field(*asked)).alias(name) for name, asked in values.items())
        return rows.select(item.alias("item"), (item != F.col("item")).alias("is_variant"), *conditions, *texts)

    def _with_condition(self, rows: DataFrame, name: str, setting: str, text: str) -> DataFrame:
        """A column of 0 and 1 may be meant as a number or as a flag, so the condition gets both chances."""
        fields: dict[str, Field] = {}

        def alias(column: str) -> str:
            fields[own := f"_operand_{len(fields)}"] = self._field(setting, column)
            return own

        sql = rebuilt(text, setting, alias, lambda column: self._find(column) is not None)
        for as_flags in (False, True):
            operands = rows.withColumns({own: self._typed(field, as_flags) for own, field in fields.items()})
            with suppress(AnalysisException, ParseException):
                judged = (operands if fields else rows).withColumn(name, F.expr(sql))
                if judged.schema[name].dataType == T.BooleanType():
                    return judged.withColumn(name, F.coalesce(name, F.lit(False)))
        cure = "Check its syntax and its columns' types. An example: in_stock AND price > 0"
        raise InputError(f"{setting} is no valid condition, or is not true or false: {text}", cure)

    def _find(self, name: str) -> Field | None:
        columns = self.catalogue.table.columns
        exact = [field for field in columns if field.name == name]
        return next(iter(exact or [field for field in columns if field.name.lower() == name.lower()]), None)

    def _field(self, setting: str, name: str) -> Field:
        if field := self._find(name):
            return field
        table = self.catalogue.table
        cause = f"{setting} names the column {name}, which {table.label} does not have."
        raise InputError(cause, f"Its columns are {listed(table.columns)}.")

    def _text(self, field: Field) -> Column:
        table = self.catalogue.table
        atomic = isinstance(field.type, T.AtomicType)
        text = F.trim((as_id(table, field) if atomic else table.column(field)).cast("string"))
        return F.when(~text.isin("", "NaN", "[]"), text)

    def _typed(self, field: Field, as_flags: bool) -> Column:
        """Text that holds flags or numbers is read as such, but not codes with leading zeros."""
        table, is_text = self.catalogue.table, field.type == T.StringType()
        if not is_text and not isinstance(field.type, T.NumericType):
            return table.column(field)
        decimal = detect_decimal(table, [field])
        numeric = is_numeric(field, decimal) and not any(t[:1] == "0" and t[1:2].isdigit() for t in distinct(field))
        if is_flag(field, mostly=True) and (as_flags or not numeric):
            word = F.lower(self._text(field))
            return F.when(word.isin(*YES), True).when(word.isin(*NO), False)
        if field.name == self.catalogue.roles["item"].name or (is_text and not numeric):
            return self._text(field)
        return as_number(table.column(field), field.type, decimal)
