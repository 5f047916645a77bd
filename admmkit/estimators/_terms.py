"""Free text as tf-idf: how often a row uses each word, with rare words counting for more."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self
from unicodedata import normalize

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

from admmkit._types import Array
from admmkit.estimators._columns import columns_of
from admmkit.estimators._table import Layout, Table
from admmkit.graphs.rows.table import unit_rows

# Stored models hold terms that were found by these patterns, so they must stay as they are.
#: Thai, Lao, Khmer, Japanese and Chinese, which put no spaces between words.
_UNSPACED = "\u0e00-\u0eff\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
#: Accents and the vowel signs of Hebrew, Arabic and Indic scripts, which \w leaves out.
_MARKS = "\u0300-\u036f\u0591-\u05bd\u064b-\u065f\u0900-\u0963\u0966-\u0dff"
_WORD = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W_{_UNSPACED}]|[{_MARKS}]){{2,}})")

#: Words that name a topic, though scikit-learn lists them among those that say nothing.
_TOPICS = "amount back bill bottom call cry detail empty fill fire front full interest mill move"
_TOPICS += " name part serious side system thick thin top"
_STOP_WORDS = ENGLISH_STOP_WORDS - set(_TOPICS.split())
_MOST_TERMS = 20_000
#: Stands for a text with no known word. A row of zeros would be everyone's nearest neighbour.
NO_TERM = "(no known word)"


def terms_of(text: str) -> list[str]:
    """Return the words of a text; where a script has no spaces, each pair of characters."""
    terms = []
    for run, word in _WORD.findall(normalize("NFKC", text).casefold()):
        terms += [run[i : i + 2] for i in range(max(len(run) - 1, 1))] if run else [word]
    return terms


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The terms that at least two rows share, and then `NO_TERM`, with the weight of each."""

    terms: list[str]
    idf: Array

    @classmethod
    def learn(cls, documents: Sequence[str]) -> Self:
        """Return the commonest terms, apart from numbers and English words such as "the"."""
        rows = Counter(term for text in documents for term in set(terms_of(text)))
        shared = (term for term, count in rows.items() if count > 1 and not term.isdecimal())
        ranked = sorted(set(shared) - _STOP_WORDS, key=lambda term: (-rows[term], term))
        terms = sorted(ranked[:_MOST_TERMS])
        counts = np.array([rows[term] for term in terms] + [len(documents)])
        return cls([*terms, NO_TERM], np.log((1 + len(documents)) / (1 + counts)) + 1)

    def count(self, documents: Iterable[str]) -> sparse.csr_array:
        """Return how often each document has each term."""
        columns, starts = [], [0]
        for text in documents:
            known = [self._columns[term] for term in terms_of(text) if term in self._columns]
            columns += known or [len(self.terms) - 1]
            starts.append(len(columns))
        shape = len(starts) - 1, len(self.terms)
        counts = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
        counts.sum_duplicates()
        return counts

    def weigh(self, counts: sparse.csr_array) -> sparse.csr_array:
        """Return rows of length 1 in proportion to (1 + log count) · idf."""
        weights = counts.copy()
        weights.data = (1 + np.log(counts.data)) * self.idf[counts.indices]
        return sparse.csr_array(unit_rows(weights))

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {term: j for j, term in enumerate(self.terms)}


def documents_of(columns: Iterable[Iterable[str]]) -> list[str]:
    """Return each row's texts as one, such as a subject and a body."""
    return ["\n".join(cells) for cells in zip(*columns, strict=True)]


def has_no_term(counts: sparse.csr_array) -> np.ndarray:
    """Say of each row whether its text has no known word."""
    return counts[:, [counts.shape[1] - 1]].toarray()[:, 0] > 0


@dataclass(frozen=True, eq=False)
class TextLayout(Layout):
    """The layout of a table that also has free text, in the columns at the positions `texts`."""

    texts: list[int]
    vocabulary: Vocabulary

    def __call__(self, X: Any) -> Table:
        """Return a table that has the columns that this layout describes."""
        columns = columns_of(X)
        counts = self.vocabulary.count(documents_of(columns[j].texts() for j in self.texts))
        return replace(super().__call__(X), terms=self.vocabulary.weigh(counts))
