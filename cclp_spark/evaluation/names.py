"""What the methods and the tests are called in front of a reader."""

LEARNED = {
    "default": "Full default",
    "ccll": "CCLL",
    "local_learning": "LL alone",
    "coclustering": "CC alone",
    "supervised_walk": "Supervised random walk",
    "topic_tree": "Topic tree",
    "logistic": "Logistic regression",
    "autoencoder": "Graph autoencoder",
}
SIMPLE = {
    "common_neighbours": "Common neighbours",
    "adamic_adar": "Adamic-Adar",
    "resource_allocation": "Resource allocation",
    "katz": "Katz",
    "local_walk": "Local random walk",
    "cumulative_walk": "Cumulative random walk",
    "propflow": "PropFlow",
    "popularity": "Popularity",
    "cosine": "Item-to-item cosine",
    "coviews": "Co-view count",
    "content": "Content cosine",
    "constant": "Random order",
}
ABLATIONS = {
    "ccll_linear": "CCLL, linear terms only",
    "ccll_without_cc": "CCLL without CC",
    "ccll_without_aa": "CCLL without Adamic-Adar",
    "ccll_without_ll": "CCLL without LL",
}
METHODS = LEARNED | SIMPLE | ABLATIONS
SERVED_METHODS = {
    "default": "This list",
    "related": "Related items",
    "without_kinds": "Related items, kinds ignored",
    "undirected": "Links, direction ignored",
    "pagerank": "Directed PageRank",
    "adamic_adar": "Directed Adamic-Adar",
    "trending": "Trending",
    "own_items": "Their own items",
    "neighbours": "Item neighbours",
    "covisitation": "Co-visitation",
    "als": "MLlib's ALS",
    "common_baskets": "Common baskets",
    "lift": "Lift",
    "fp_growth": "MLlib's FP-Growth",
}

READINGS = {
    "future": "Whole catalogue, cut in time",
    "catalogue": "Whole catalogue, hidden links",
    "hard": "Hard negatives, hidden links",
    "all_pairs": "The paper's protocol, all held-out pairs",
    "two_hop": "The paper's protocol, two-hop pairs",
}
"""In the order of how well they stand for real use."""
