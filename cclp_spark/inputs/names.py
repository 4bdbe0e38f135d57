"""The usual names of columns."""

import re
import unicodedata
from itertools import chain


def _ids(*things: str) -> set[str]:
    return {thing + ending for thing in things for ending in ("", "id", "no", "number", "key", "uuid")}


def _ends(words: str, endings: str) -> set[str]:
    things = ("", "node", "item", "vertex", "user", "page", "paper", "product", "entity")
    named = {word + thing + ending for word in words.split() for thing in things for ending in ("", "id")}
    named |= {thing + word for word in words.split() for thing in things}
    return named | {thing + ending for thing in (*things[1:], "id", "nodeid", "itemid") for ending in endings}


_ITEMS = ("item", "movie", "product", "article", "book", "track", "song", "video", "film", "paper", "doc", "document")
_ITEM_IDS = {thing + ending for thing in _ITEMS for ending in ("id", "no", "number", "code", "key")}
_ITEM_IDS |= {"sku", "skuid", "stockcode", "asin", "isbn", "iid", "contentid", "animeid", "gameid", "businessid"}
_ITEM_IDS |= {f"{thing}id" for thing in ("artist", "album", "recipe", "course", "hotel", "listing", "app")}
_RARER_ITEMS = "prod offer news post story place venue poi job show episode title material part restaurant"
_RARER_IDS = {thing + ending for thing in _RARER_ITEMS.split() for ending in ("id", "no", "number", "code")}
_START, _END = ({end + thing for thing in ("id", "node", "nodeid")} for end in ("start", "end"))
_TITLES = {thing + ending for thing in _ITEMS for ending in ("title", "name")}
_CLICKS = {verb + click for verb in ("", "is", "was", "has") for click in ("click", "clicked", "clicks", "clk")}
QUANTITIES = {"quantity", "qty", "units"}
_SOLD = ("line", "lineitem", "item", "product", "order", "ordered", "orderitem", "sale", "sales", "sold", "purchase")
_QUANTITIES_SOLD = {name for word in _SOLD for count in QUANTITIES for name in (word + count, count + word)}

USUAL_NAMES: dict[str, list[set[str]]] = {
    "user": [
        {"user"},
        _ids("user", "customer", "cust", "member", "client", "reviewer") | {"uid"},
        _ids("visitor", "account", "viewer", "buyer") | {"username"},
        _ids("session"),
        _ids("basket", "order", "invoice", "transaction"),
        _ids("anonymous", "cookie", "userpseudo", "household", "shopper", "person") | {"email", "customeremail"},
        _ids("visit", "cart", "receipt", "bill", "playlist") | {"deviceid", "distinctid"},
    ],
    "item": [{"item"}, _ITEM_IDS, set(_ITEMS), {"aid", "pid", "variantid", "ean", "upc", "gtin"}, _RARER_IDS],
    "catalogue_item": [{"item"}, _ITEM_IDS, {"id"}, _ids("node", "vertex", "page"), set(_ITEMS)],
    "rating": [{"rating"}, {"stars", "score", "overall", "ratings", "bookrating"}, QUANTITIES, _QUANTITIES_SOLD],
    "event": [
        {"eventtype", "eventname", "eventkind"},
        {"event", "action", "actiontype", "behavior", "behaviour", "behaviortype", "behaviourtype"}
        | {"interaction", "interactiontype", "activity", "activitytype", "transactiontype"},
    ],
    "label": [{"label", "y", "isedge", "islink"}, _CLICKS],
    "timestamp": [
        {"timestamp"},
        {"ts", "datetime", "eventtime", "eventtimestamp", "unixtime", "unixtimestamp", "unixreviewtime", "epoch"}
        | {"timestampms", "ratedat", "viewedat"},
        {"date", "invoicedate", "orderdate", "eventdate", "ratingdate", "purchasedate", "createdat", "created"},
        {"time"},
        {"dt", "ds"},
    ],
    "src": [{"src"}, _ends("src source from citing head", "1a") | {"subject"}, {"u"}, _START],
    "dst": [{"dst"}, _ends("dst dest destination target to cited tail", "2b") | {"object"}, {"v"}, _END],
    "title": [{"title"}, _TITLES, {"name", "prodname"}, {"description", "itemdescription", "productdescription"}],
    "candidate": [{"candidate"}, {"candidateid"}],
}
"""For each part that a column can play, its names from the surest to the least sure."""

ENDINGS = {
    "user": {f"{who}id" for who in ("user", "customer", "visitor", "client", "session")},
    "item": _ITEM_IDS,
    "catalogue_item": _ITEM_IDS,
}
"""Less sure than any of those: the last words of a longer name, as in `Variant SKU`."""
ITEM_LISTS = {f"{name}s" for name in (*_ITEMS, *_ITEM_IDS)} | {"basket", "cart", "history", "sequence", "itemlist"}
ITEM_LISTS |= {"itemidlist", "neighbours", "neighbors", "links", "references", "targets", "transactions", "baskets"}
ITEM_NAMES = set().union(*USUAL_NAMES["item"])
_PROPERTIES = ("property", "attribute", "attr", "feature", "field", "meta", "spec", "")
PROPERTY_NAMES = {thing + end for thing in _PROPERTIES for end in ("", "name", "key", "code", "id", "type")}
PROPERTY_NAMES -= {"", "id"}
VALUE_NAMES = {thing + ending for thing in _PROPERTIES for ending in ("value", "val")}
TITLE_NAMES = set().union(*USUAL_NAMES["title"]) - {"name"}
"""Among events, a bare `name` is as likely the user's."""
REVIEW_NAMES = {word + end for word in ("review", "comment", "") for end in ("", "text", "body", "content")} - {""}
END_WORDS = (
    "1:2 a:b x:y from:to source:target src:dst source:destination origin:destination start:end head:tail left:right "
    "first:second parent:child follower:followee follower:followed caller:callee sender:receiver sender:recipient "
    "citing:cited antecedent:consequent user:friend :related :linked :similar :recommended :other :neighbor :neighbour"
)
"""The words in which the names of a link's two ends differ, as `gene_a` and `gene_b` do."""
TABLE_NAMES = {
    "ratings": {"ratings", "events", "interactions", "transactions", "orders", "reviews"},
    "edges": {"edges", "links", "edge", "edgelist"},
    "items": {"items", "products", "movies", "books", "articles", "catalog", "catalogue", "nodes", "offer", "item"},
    "pairs": {"pairs"},
}
"""What a table is called inside an archive or a document."""

_KNOWN = {name for part, tiers in USUAL_NAMES.items() if part not in ("event", "label") for name in chain(*tiers)}
_KNOWN |= {"genres", "genre", "tags", "category", "features", "price", "brand", "year", "weight"}


def plain(name: str) -> str:
    """`User ID`, `user_id` and `userId` are one name. So is RecBole's `user_id:token`."""
    name = re.sub(r":(token|float)(_seq)?$", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "", name.casefold())


def words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def endings(name: str) -> set[str]:
    """`parent_item_id` ends in id, itemid and parentitemid."""
    parts = words(name)
    return {"".join(parts[start:]) for start in range(len(parts))}


def is_usual(name: str) -> bool:
    return 1 < len(name) < 40 and plain(name) in _KNOWN  # u and v may as well be ids
