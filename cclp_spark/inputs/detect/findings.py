"""The net under every guess: does this reading make sense? A finding is a warning that names its cure."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product

from cclp_spark.inputs.detect.interest import activity, has_noes, is_quantity, marked_share, undoes, undoing_kinds
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.layouts.lists import LIST_MARKS, list_mark, parts_of
from cclp_spark.inputs.layouts.nesting import entries
from cclp_spark.inputs.names import ITEM_LISTS, plain, words
from cclp_spark.inputs.plan import ReadPlan
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.tally import Balance
from cclp_spark.inputs.times import TIME_TYPES, looks_like_times, may_be_event_times
from cclp_spark.inputs.values import distinct, follows_from, has_fractions, id_text, is_flag, is_number
from cclp_spark.inputs.verdict import imbalances

_WATCHED = 40
_LABEL_NAME = re.compile(
    r"label|click|like|^(is.?)?(purchas|read)|bought|buy|conver|target|^sign|positive|watched|relevan|outcome|response"
    r"|feedback|interact|recommend|clk|vote"
)
_YEAR = re.compile(r"19[5-9]\d|20[0-3]\d")
_DISLIKES = "|dislik|thumbs?.?down|^negative$"
_SIGNED = {"amount", "total", "price", "revenue", "sales", "rating", "score", "feedback", "sentiment", "value"}
_PEOPLE = "user u customer member visitor session person author actor student buyer order playlist"
_THINGS = "item i sku product movie film book paper article song track artist business"
_NODE_KINDS = (_PEOPLE, _THINGS, "tag", "category", "group", "genre", "course", "company", "drug", "disease", "gene")


def watched_users(events: Events) -> list[str]:
    """Counting every user would cost a shuffle, so the sample's busiest stand in, with a spread of the others."""
    if (user := events.roles.get("user")) is None:
        return []
    spread = map(id_text, user.values[:: max(1, len(user.values) // _WATCHED)][:_WATCHED])
    busiest = (name for name, _ in activity(user, whole=True).most_common(3))
    return sorted({*spread, *busiest, "0", "-1", "guest", "Guest", "anonymous", "unknown"})


def sample_warnings(plan: ReadPlan) -> list[str]:
    """What a run would warn of, as far as the sample can tell whatever the order of the table."""
    events, catalogue, warnings = plan.events, plan.catalogue, [*plan.guesses_that_drop_rows(), *plan.doubts]
    whole, user, label = events.table.whole, events.roles.get("user"), events.table.label
    if user and whole and "basket" not in events.roles and user.fill < 0.5:
        warnings.append(f"{user.sample.count(None):,} rows of {label} have no {user.name}. See ratings.user.")
    items = sum((activity(field, whole) for field in events.ids.values() if field is not user), Counter[str]())
    users = activity(user, whole) if user else Counter[str]()
    partners = defaultdict(set)
    for name, item in zip(user.sample, events.ids["item"].sample, strict=False) if user else ():
        partners[id_text(name)].add(str(item))
    known = distinct(catalogue.roles["item"]) if catalogue and catalogue.table.whole else None
    balance = Balance(
        events=max(users.total(), items.total()),  # runs of one id count once, so either may be far too low
        top_item=max(((count, item) for item, count in items.items()), default=(0, "")),
        user_events={name: count for name, count in users.items() if name not in events.guests},
        several_items=[len(found) > 1 for found in partners.values()] if whole else None,
        items=len(items) if whole else None,
        unlisted_events=None if known is None else sum(count for item, count in items.items() if item not in known),
    )
    return [*warnings, *imbalances(events, balance)]


def overlooked(events: Events, unused: list[Field], has_catalogue: bool) -> Iterator[str]:
    """Columns that look as if they mattered. A part that the settings turn off is not mentioned."""
    table, event, rating = events.table, events.roles.get("event"), events.roles.get("rating")
    may_be_title = not has_catalogue and "title" not in events.roles and table.stated("title") is None
    for field in unused[:200]:
        if doubt := _doubt(events, field, may_be_title):
            yield f"the column {field.name} of {table.label} is not used, but {doubt}"
    kinds = distinct(event) if event and events.kinds is None else set()
    if event and len(kinds) > 1 and all(map(str.isdecimal, kinds)):
        yield f"the kinds of event in {event.name} are codes, so all count. Choose with ratings.events."
    all_count = table.stated("min_rating") is None and rating is not events.roles.get("label")
    if rating and all_count and not is_quantity(rating):
        share, guessed = _share_up_to(rating, 0), table.named and table.stated("rating") is None
        if _share_up_to(rating, -1e-9) or (guessed and share >= 0.05):
            yield f"{share:.0%} of the sampled {rating.name} are 0 or less, and still count. See ratings.min_rating."


def misshapen(events: Events, unused: list[Field]) -> Iterator[str]:
    """Columns that are taken for ids, but whose values look like something else."""
    table, role, (first, second) = events.table, events.table.request.role, events.ids.values()
    label, rows, spare = table.label, len(second.sample), [*unused, *filter(None, [events.roles.get("rating")])]
    for part, field in events.ids.items():
        if doubt := _odd_ids(table, field):
            yield f"the column {field.name} of {label} {doubt}"
        elif not table.named and not table.stated(part) and (kind := _no_ids(events, field, spare)):
            yield f"{label} has no header, and its {part} column {field.name} may hold {kind}. See {role}.columns."
    if role == "edges" and (table.two_sided or _name_two_kinds(first, second)) and distinct(first) & distinct(second):
        yield f"{label} may link two kinds of node, which become one where they share an id. If so, use --ratings."
    counts, top = Counter(map(str, second.values)), str(second.sample[0]) if rows >= 20 else "0"
    lone = counts[top] == 1 and not re.search(r"\d", top) and 25 * list(counts.values()).count(1) <= rows
    if lone and table.pinned.get("header") is False and table.stated("header") is None:
        yield f"{top!r}, in the first line of {label}, may be a heading and no item. Say which with {role}.header."
    if table.named or not table.whole:
        return
    if len(table.fields) > max(10, rows):
        yield f"{label} has more columns than rows. If each column is a pair, transpose it; or see {role}.layout."
    elif role == "edges" and rows >= 20 and second.sample[0] == str(rows - 1) not in second.sample[1:]:
        yield f"the first line of {label} may count nodes and links. If so, set edges.skip_lines to skip it."


def _odd_ids(table: Table, field: Field) -> str | None:
    role, texts = table.request.role, distinct(field)
    if rounded := [text for text in sorted(texts) if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", text)]:
        return f"has ids in scientific notation, such as {rounded[0]}, which lose digits. Export them as text."
    cut = sum(len(re.findall(r"[(\[{]", text)) != len(re.findall(r"[)\]}]", text)) for text in texts)
    if 2 * cut > len(texts) and not table.stated("separator"):
        return f"has ids with half a pair of brackets, so may be cut in the wrong place. Check {role}.separator."
    for text, mark in product(sorted(texts) if table.stated("list_separator") is None else (), LIST_MARKS):
        if mark in text and len(parts := parts_of(text, mark)) > 1:
            codes = len({re.sub(r"\d+", "0", part) for part in parts}) == 1 and re.search(r"\d", text)
            if codes or (mark != " " and texts.issuperset(parts)):
                return f"may hold several ids in a cell, as in {text[:40]!r}. Say which with {role}.list_separator."
    return None


def _no_ids(events: Events, field: Field, spare: list[Field]) -> str | None:
    """What a column holds, if another would do better as ids. A few users in runs may only be the sample's order."""
    count, values = len(distinct(field)), [*map(id_text, field.values)]
    if len(values) < 20 or not any(len(distinct(other)) > 10 and not has_fractions(other) for other in spare):
        return None
    few = count <= 5 and (events.table.whole or is_flag(field) or activity(field, whole=False).total() > 2 * count)
    if few or has_fractions(field):
        return "labels or ratings"
    if values in ([str(start + row) for row in range(len(values))] for start in (0, 1)):
        return "row numbers"
    is_first = field is events.table.fields[0] and "timestamp" not in events.roles
    return "times" if is_first and (looks_like_times(field) or all(map(_YEAR.fullmatch, values))) else None


def _name_two_kinds(*ends: Field) -> bool:
    names = [{*words(field.name), plain(field.name).removesuffix("id")} for field in ends]
    one, other = ({kind for kind in _NODE_KINDS if found.intersection(kind.split())} for found in names)
    return bool(one and other and not one & other)


def _doubt(events: Events, field: Field, may_be_title: bool) -> str | None:
    table, role = events.table, events.table.request.role
    if "timestamp" not in events.roles and table.stated("timestamp") is None and may_be_event_times(field):
        return f"looks like times. Use it with {role}.timestamp, or set that to nothing."
    if table.stated("label") is None and _may_be_label(events, field):
        return f"looks like a label. To leave out the rows that it marks, name it in {role}.label."
    texts = {text for text in distinct(field) if not table.named and not is_number(text, ".")}  # or else weights
    if len(texts) >= 5 and 2 * len(texts & distinct([*events.ids.values()][1])) > len(texts):
        return f"holds more ids. If lines are lists, set {role}.format to baskets or adjacency-list."
    if role != "ratings":
        return None
    item = events.ids["item"]
    if table.stated("event") is None and not follows_from(field, item) and (kinds := undoing_kinds(field, _DISLIKES)):
        return f"holds kinds such as {kinds[0]!r}, whose rows now count. See ratings.event."
    if field.name.lower() == "title" and may_be_title:
        return "may head reviews rather than name the items. If it names them, give it in ratings.title."
    rating, signed = events.roles.get("rating"), is_quantity(field) or _SIGNED & {*words(field.name)} or not table.named
    is_settled = table.stated("min_rating") is not None or (rating and is_quantity(rating))
    if signed and not is_settled and _share_up_to(field, -0.01):
        return "has negative values, as returns and dislikes do. Name it in ratings.rating, with ratings.min_rating=0."
    is_other = field.names & ITEM_LISTS and not item.name.startswith(field.name)
    if is_other and (any(entries(field) or ()) or list_mark(field)):
        return "holds lists of items. To read those instead, name their path in ratings.item."
    return None


def _may_be_label(events: Events, field: Field) -> bool:
    is_edges, unnamed = "src" in events.ids, not events.table.named
    if undoes(field):
        of_the_item = not is_edges and follows_from(field, events.ids["item"])
        return not of_the_item and (isinstance(field.type, TIME_TYPES) or 0 < marked_share(field) < 1)
    if is_flag(field, mostly=True) and has_noes(field) and len(distinct(field)) > 1:
        return is_edges or unnamed or bool(_LABEL_NAME.search(field.name.lower()))
    return is_edges and bool(field.names & {"c3", "weight", "rating", "score"}) and _share_up_to(field, -0.01) > 0


def _share_up_to(field: Field, most: float) -> float:
    texts = [str(value).replace(",", ".") for value in field.values]
    texts = [text for text in texts if re.fullmatch(r"[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?", text)]
    return sum(float(text) <= most for text in texts) / max(1, len(texts))
