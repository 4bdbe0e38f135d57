"""The generative model of Ho, Eisenstein and Xing (2012): a tree of topics, fitted to words and links.

Each item sits on a path from the root. Two items link with the probability φ of the lowest topic that they share.
This one is simpler than theirs: the tree has a fixed depth and width, not a nested Chinese restaurant prior; it
grows from the top by hard EM, not by Gibbs sampling; and each split explains all of an item's words, where theirs
assigns each word to one level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

DEPTH = 3
WIDTH = 4
SWEEPS = 8
WORD_PRIOR = 0.1


@dataclass(frozen=True)
class TopicTree:
    topics: np.ndarray
    """Levels x items, the root first. Topic t has the children t·WIDTH to t·WIDTH + WIDTH − 1 on the next level."""
    link_chances: list[np.ndarray]
    """φ, by level and topic."""

    def scores(self, queries: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(queries), self.topics.shape[1]))
        for topic, chance in zip(self.topics, self.link_chances, strict=True):
            scores = np.where(topic[queries, None] == topic, chance[topic], scores)
        return scores


def fit(graph: csr_array, words: csr_array, profiles: csr_array, seed: int) -> TopicTree:
    """`profiles`, the words as rows of length one, serve only to start each split."""
    places = _embedding(graph, profiles, seed)
    topics = np.zeros((DEPTH + 1, graph.shape[0]), np.int64)
    for level in range(DEPTH):
        topics[level + 1] = topics[level] * WIDTH
        for topic in np.unique(topics[level]):
            members = np.flatnonzero(topics[level] == topic)
            start = _first_guess(places[members], seed)
            topics[level + 1, members] += improve_split(graph[members][:, members], words[members], start)
    return TopicTree(topics, _link_chances(graph, topics))


def improve_split(graph: csr_array, words: csr_array, child: np.ndarray) -> np.ndarray:
    """Move every item to its likeliest child topic, for as long as the whole split gets likelier."""
    likelihood, proposal = _assess(graph, words, child)
    for _ in range(SWEEPS):
        next_likelihood, next_proposal = _assess(graph, words, proposal)
        if next_likelihood <= likelihood:
            break
        child, likelihood, proposal = proposal, next_likelihood, next_proposal
    return child


def _assess(graph: csr_array, words: csr_array, child: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood of a split's words and links, and each item's best child under its parameters."""
    member = np.eye(WIDTH)[child]
    counts = words.T @ member + WORD_PRIOR
    by_words = words @ np.log(counts / counts.sum(axis=0))
    links, others = graph @ member, member.sum(axis=0) - member
    links_inside, pairs_inside = (links * member).sum(axis=0) / 2, (others * member).sum(axis=0) / 2
    inside = _chance(links_inside, pairs_inside)
    across = _chance(links.sum() / 2 - links_inside.sum(), others.sum() / 2 - pairs_inside.sum())
    if_inside, if_across = (links * np.log(p) + (others - links) * np.log1p(-p) for p in (inside, across))
    by_links = if_inside - if_across + if_across.sum(axis=1, keepdims=True)
    return float(((by_words + by_links / 2) * member).sum()), (by_words + by_links).argmax(axis=1)


def _link_chances(graph: csr_array, topics: np.ndarray) -> list[np.ndarray]:
    src, dst = graph.nonzero()
    chances, below = [], np.zeros((2, WIDTH ** len(topics)))
    for level, topic in reversed(list(enumerate(topics))):
        size = np.bincount(topic, minlength=WIDTH**level)
        links = np.bincount(topic[src][topic[src] == topic[dst]], minlength=WIDTH**level)
        within = np.array([links, size * (size - 1)]) / 2
        chances.append(_chance(*(within - below.reshape(2, -1, WIDTH).sum(axis=2))))
        below = within
    return chances[::-1]


def _chance(links: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return (links + 0.5) / (pairs + 1)


def _embedding(graph: csr_array, profiles: csr_array, seed: int) -> np.ndarray:
    from sklearn.preprocessing import normalize  # a second to import, which scoring tasks can spare
    from sklearn.utils.extmath import randomized_svd

    near = normalize(graph + eye_array(graph.shape[0]))
    left, sizes, _ = randomized_svd(hstack([near, profiles], format="csr"), 24, n_iter=3, random_state=seed)
    return normalize(near @ (left * sizes))


def _first_guess(places: np.ndarray, seed: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    places = places.round(6)
    if len(np.unique(places, axis=0)) <= WIDTH:
        return np.zeros(len(places), np.int64)
    return KMeans(WIDTH, n_init=1, max_iter=20, random_state=seed).fit_predict(places)
