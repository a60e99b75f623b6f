"""Words as sparse terms. They are hashed, so a model needs no vocabulary, and any script will do."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

_WIDTH = 2**18
_LONGEST = 2000  # characters of a text, that are read


def hashed(lists: Iterable[list[str]]) -> sparse.csr_array:
    """(lists, terms) each with a length of 1."""
    from sklearn.feature_extraction import FeatureHasher
    from sklearn.preprocessing import normalize

    return sparse.csr_array(normalize(FeatureHasher(_WIDTH, input_type="string").transform(lists)))


class Wording:
    """TF-IDF of words and their pairs, and of runs of letters, which find stems and need no blanks between words."""

    def __init__(self, typical: pd.Series) -> None:
        from sklearn.feature_extraction.text import TfidfTransformer

        self.weights = [TfidfTransformer(sublinear_tf=True).fit(counts) for counts in _counts(typical)]

    def terms(self, texts: pd.Series) -> list[sparse.csr_array]:
        """(texts, terms) of the words, and of the letters."""
        both = zip(self.weights, _counts(texts), strict=True)
        return [sparse.csr_array(weights.transform(counts)) for weights, counts in both]


def _counts(texts: pd.Series) -> list[sparse.csr_array]:
    from sklearn.feature_extraction.text import HashingVectorizer

    plain = {"n_features": _WIDTH, "alternate_sign": False, "norm": None, "dtype": np.float32, "lowercase": False}
    texts = texts.str.slice(0, _LONGEST).str.lower().reset_index(drop=True)
    words = HashingVectorizer(token_pattern=r"\w+|[^\w\s]", ngram_range=(1, 2), **plain).transform(texts)
    # The letters of each distinct word are counted once.
    pieces = texts.str.split().explode().fillna("")
    codes, distinct = pieces.factorize()
    letters = HashingVectorizer(analyzer="char_wb", ngram_range=(2, 4), **plain).transform(distinct)
    return [words, sparse.csr_array((np.ones(len(codes), np.float32), (pieces.index, codes))) @ letters]
