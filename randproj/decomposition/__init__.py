"""Replacements for scikit-learn's ``PCA`` and ``TruncatedSVD``."""

from randproj.decomposition._pca import PCA
from randproj.decomposition._truncated_svd import TruncatedSVD

__all__ = ["PCA", "TruncatedSVD"]
