"""The catalogue as the plan has it, and its rows: an id, a title, readable tokens and one vector of numbers."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.inputs.raw import Field, Table, as_array
from cclp_spark.inputs.rows import Filter, Rows
from cclp_spark.inputs.settings import FeatureKind
from cclp_spark.inputs.values import FALSE, as_id, as_number
from cclp_spark.spark.tasks import parallelism

BYTES_PER_TASK = 4 << 20
MARKUP = r"(?i)<(script|style)[^<]*+|</?[a-z][^<>]*+>|&#?\w++;|https?://[^\s<>]++"
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\uff66-\uff9f\U00020000-\U000323af"
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, which put no spaces between words."""
PAIR_NAME = r"[^\s,;|&=:]+(?: [^\s,;|=:]+){0,2} ?(?:=|:(?!//))"
PAIR_GAP = rf"(?:\s*[,;|\n]\s*|&)(?={PAIR_NAME})"
BRACKETS = "[]{}()\"' \t\r\n"
_HAN, _KATAKANA, _THAI = r"\p{IsHan}", r"[\p{IsKatakana}\u30fc\uff70\uff9e\uff9f]", r"\p{IsThai}"
_SYLLABIC = r"[\p{L}&&[\p{IsHiragana}\p{IsLao}\p{IsKhmer}\p{IsMyanmar}]]\p{M}*+"
_LETTER = rf"[\p{{L}}\p{{M}}\p{{N}}&&[^{UNSPACED}]]"
_WORD = rf"{_LETTER}+(?:'(?:(?!\p{{N}}){_LETTER})+)?|{_KATAKANA}{{3,}}|(?<!{_HAN}){_HAN}(?!{_HAN})"
_BIGRAM = rf"(?=({_HAN}{{2}}|{_KATAKANA}{{2}}|(?:{_SYLLABIC}){{2}}))."


@dataclass(frozen=True)
class Catalogue:
    table: Table
    roles: dict[str, Field]
    """item, and any of title and parent."""
    features: Sequence[tuple[Field, FeatureKind]]
    decimal: str
    token_separator: str
    lengths: dict[str, int]
    """Of the columns of vectors."""
    entities: dict[str, list[str] | None]
    """For each column of text, the HTML entities in it that stand for letters; None if it has no markup."""
    filters: Sequence[Filter] = ()

    @property
    def settings(self) -> dict[str, Any]:
        """What pins this reading."""
        title = self.roles["title"].name if "title" in self.roles else ""
        pinned = {"layout": "rows"} | self.table.pinned | {"item": self.roles["item"].name, "title": title}
        in_text = {kind for field, kind in self.features if isinstance(field.type, T.StringType)}
        pinned |= {"decimal": self.decimal} if in_text & {"number", "vector"} else {}
        pinned |= {"token_separator": self.token_separator} if "tokens" in in_text else {}
        if pinned.get("format") != "linqs" or self.table.stated("features") is not None:
            pinned["features"] = {field.name: kind for field, kind in self.features}
        return pinned

    @property
    def uses(self) -> list[tuple[str, Field]]:
        """The columns that are read, each with its role or its kind of feature."""
        return [*self.roles.items(), *((kind, field) for field, kind in self.features)]

    def rows(self) -> Rows:
        """Columns: item, title, tokens, numbers, numbers_given, and perhaps parent."""
        title = self.table.column(self.roles["title"]) if "title" in self.roles else F.lit(None)
        values = {role: as_id(self.table, f).cast("string") for role, f in self.roles.items() if role != "title"}
        values |= {"title": title.cast("string"), "tokens": self.tokens(), "numbers": self.numbers()}
        table, values["numbers_given"] = _spread(self.table, values["item"]), self.numbers_given()
        return Rows.mark(table, [values], {"missing_item": F.isnull("item")}, bool(self.table.cells.flaws))

    def of_kind(self, wanted: FeatureKind) -> list[Field]:
        return [field for field, kind in self.features if kind == wanted]

    @property
    def number_names(self) -> tuple[str, ...]:
        vectors = [f"{f.name}[{at}]" for f in self.of_kind("vector") for at in range(self.lengths[f.name])]
        return (*(field.name for field in self.of_kind("number") + self.of_kind("year")), *vectors)

    def tokens(self) -> Column:
        """`Comedy` from a set or a flag, `space` from text, `brand=Acme` from a category or one of several sets."""
        sets = self.of_kind("tokens")
        parts = [self._set(field) if len(sets) == 1 else _labelled(field, self._set(field)) for field in sets]
        parts += [words_of(self.prose(field)) for field in self.of_kind("text")]
        parts += [self._pairs(field) for field in self.of_kind("pairs")]
        parts += [_labelled(field, self._levels(field)) for field in self.of_kind("path")]
        parts += [_labelled(f, F.array(as_id(self.table, f).cast("string"))) for f in self.of_kind("category")]
        parts += [self._raised(flags)] if (flags := self.of_kind("flag")) else []
        return F.array_compact(F.concat(*parts)) if parts else F.array().cast("array<string>")

    def numbers(self) -> Column:
        """One for each of `number_names`, with null for what is missing, unreadable or not finite."""
        parts = [self._numbers(plain)] if (plain := self.of_kind("number")) else []
        parts += [F.array(self._year(field)) for field in self.of_kind("year")]
        parts += [self._vector(field) for field in self.of_kind("vector")]
        return F.concat(*parts) if parts else F.array().cast("array<double>")

    def numbers_given(self) -> Column:
        """How many of `numbers` the row tries to give. Those that come out null were unreadable."""
        scalars = self.of_kind("number") + self.of_kind("year")
        count = F.size(F.array_compact(self._texts(scalars))) if scalars else F.lit(0)
        for field in self.of_kind("vector"):
            count += F.when(F.size(self._entries(field)) > 0, self.lengths[field.name]).otherwise(0)
        return count

    def _set(self, field: Field) -> Column:
        value = self.table.column(field)
        if isinstance(field.type, T.ArrayType):
            tokens = value.cast("array<string>")
        else:
            text = value.cast("string")
            listed = F.split(F.btrim(text, F.lit(BRACKETS)), r"['\"]\s+['\"]|['\"]?,\s*['\"]?")
            flat = F.coalesce(F.from_json(text, "array<string>"), listed)
            tokens = F.when(text.rlike(r"^\[\s*\["), F.flatten(F.from_json(text, "array<array<string>>")))
            gap = " +" if field.name.endswith(":token_seq") else f"[ \r]*[{re.escape(self.token_separator)}] *"
            tokens = tokens.when(text.rlike(r"(?s)^(\[.*\]|\{.*\})$"), flat).otherwise(F.split(F.trim(text), gap))
        return F.array_remove(F.coalesce(tokens, F.array().cast("array<string>")), "")

    def _pairs(self, field: Field) -> Column:
        """`size=L,room=Hall|Loft` gives `size=L`, `room=Hall` and `room=Loft`."""

        def tokens(pair: Column) -> Column:
            halves = F.split(F.trim(pair), r"\s*[=:]\s*", 2)
            values = F.split(F.coalesce(F.btrim(F.get(halves, 1), F.lit('" ')), F.lit("")), r"\s*[|,;]\s*(?!\d)|\|")
            return F.transform(F.array_remove(values, ""), lambda value: F.concat_ws("=", halves[0], value))

        text = F.coalesce(self.table.column(field).cast("string"), F.lit(""))
        return F.flatten(F.transform(F.split(text, PAIR_GAP), tokens))

    def prose(self, field: Field) -> Column:
        """Without tags and addresses. The entities that stand for letters become those letters."""
        text = self.table.column(field).cast("string")
        for entity in (entities := self.entities[field.name]) or ():
            text = F.replace(text, F.lit(entity), F.lit(html.unescape(entity)))
        return text if entities is None else F.regexp_replace(text, MARKUP, " ")

    def _levels(self, field: Field) -> Column:
        """The levels of one path or several. A slash or a dot parts them only where no arrow does."""
        text = F.btrim(self.table.column(field).cast("string"), F.lit(BRACKETS))
        levels = F.when(text.rlike("[>»]"), F.split(text, r"[\s\"']*[>»|;,][>\s\"']*"))
        levels = levels.when(text.rlike(r"^[\w.]+$"), F.split(text, r"\."))
        levels = levels.otherwise(F.split(text, r"[\s\"']*[/|;,][\s\"']*"))
        return F.array_remove(F.coalesce(levels, F.array().cast("array<string>")), "")

    def _raised(self, flags: Sequence[Field]) -> Column:
        def token(text: Column, name: Column) -> Column:
            value = F.lower(self.table.cells.clean(text))
            return F.when(text == "0", "").when(~value.isin(*FALSE, "nan", ""), name).otherwise("")  # most are 0

        return F.array_remove(F.zip_with(self.table.several(flags), as_array([f.name for f in flags]), token), "")

    def _texts(self, fields: Sequence[Field]) -> Column:
        return F.transform(self.table.several(fields), lambda text: self.table.cells.clean(text))

    def _numbers(self, fields: Sequence[Field]) -> Column:
        """Typed numbers have come through text too, and so with a point whatever the table's mark is."""
        texts = self._texts(fields)
        typed = [at for at, field in enumerate(fields) if not isinstance(field.type, T.StringType)]
        if self.decimal != "." and typed:
            texts = F.transform(texts, lambda t, at: F.when(at.isin(typed), F.translate(t, ".", ",")).otherwise(t))
        return F.transform(texts, lambda text: as_number(text, T.StringType(), self.decimal))

    def _year(self, field: Field) -> Column:
        """The year is the one part of a date that needs no knowledge of its spelling."""
        text = self.table.column(field).cast("string")
        full = F.regexp_extract(text, r"(?<![\d:+.])(\d{4})(?:\d{4})?(?!\d)|^\d\d?\.\d\d?\.(\d{4})", 0)
        short = F.regexp_extract(text, r"^\w+\W+\w+\W+(\d\d)(?!\d)", 1)
        year = F.when(full != "", F.regexp_extract(full, r"\d{4}", 0).cast("double"))
        return year.when(short != "", short.cast("double") + F.when(short < "69", 2000).otherwise(1900))

    def _entries(self, field: Field) -> Column:
        value = self.table.column(field)
        if isinstance(field.type, T.ArrayType):
            return value
        return F.array_remove(F.split(F.btrim(value.cast("string"), F.lit(BRACKETS)), vector_gap(self.decimal)), "")

    def _vector(self, field: Field) -> Column:
        length, entries = self.lengths[field.name], self._entries(field)
        element = field.type.elementType if isinstance(field.type, T.ArrayType) else T.StringType()
        numbers = F.transform(entries, lambda entry: as_number(entry, element, self.decimal))
        if isinstance(element, T.NumericType):  # `transform` is interpreted, and most vectors need only a cast
            is_finite = (F.array_max(entries) < math.inf) & (F.array_min(entries) > -math.inf)
            numbers = F.when(is_finite, entries.cast("array<double>")).otherwise(numbers)
        return F.when(F.size(entries) == length, numbers).otherwise(F.array_repeat(F.lit(None).cast("double"), length))


def words_of(text: Column) -> Column:
    """Scripts without spaces give each two letters in a row, as in search engines. For Thai, Java has a dictionary."""

    def words(text: Column) -> Column:
        spaced, bigrams = F.regexp_extract_all(text, F.lit(_WORD), 0), F.regexp_extract_all(text, F.lit(_BIGRAM), 1)
        thai = F.flatten(F.sentences(F.regexp_replace(text, f"[^{_THAI}]+", " "), F.lit("th"), F.lit("TH")))
        with_thai = F.when(text.rlike(_THAI), F.concat(spaced, bigrams, F.filter(thai, lambda w: F.length(w) > 1)))
        return with_thai.when(text.rlike(f"[{UNSPACED}]"), F.concat(spaced, bigrams)).otherwise(spaced)

    return F.flatten(F.transform(F.array(F.lower(F.coalesce(text.cast("string"), F.lit("")))), words))


def vector_gap(decimal: str) -> str:
    return r"[\s\"';|,]+" if decimal == "." else r"[\s\"';|]+"


def _labelled(field: Field, tokens: Column) -> Column:
    return F.transform(tokens, lambda token: F.concat(F.lit(f"{field.name}="), token))


def _spread(table: Table, item: Column) -> Table:
    """Features cost far more to make than to read, and a large file is often one row group, which one task reads."""
    pieces = sum(file.info.size for file in table.files) // BYTES_PER_TASK
    if pieces <= 2 * len(table.files) or table.cells.flaws:
        return table
    tasks = min(pieces, parallelism(table.cells.frame.sparkSession))
    return table.reshaped(table.fields, lambda frame: frame.repartition(tasks, item))
