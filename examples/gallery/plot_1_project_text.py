"""
Shrink text, and keep its distances
===================================

Word counts have a column for every word. A random projection replaces them by a few
hundred columns, but not every kind of random matrix does that equally well.
"""

# %%
# The documents are the modules of Python's standard library.
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
from sklearn.feature_extraction.text import TfidfVectorizer

import randproj as rp

files = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
words = TfidfVectorizer(input="filename", token_pattern="[a-z]{2,}")
X = words.fit_transform(files)
print(f"{X.shape[0]} documents, {X.shape[1]} words")

# %%
# The distortion of a pair is the relative change in its squared distance. Each line
# shows the worst pair, and the dashes are what a Gaussian matrix is proved to achieve.
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for method in "gaussian", "sparse_sign", "very_sparse":
    rp.plot.distortion_curve(
        X, [128, 256, 512, 1024], method=method, n_draws=3, random_state=0, ax=ax
    )
plt.show()

# %%
# The default, ``"sparse_sign"``, is as good as the Gaussian matrix with only 8 entries
# in each column. ``"very_sparse"`` is the matrix of scikit-learn's sparse class. It
# does worse here, because a few words carry most of a document's weight.
#
# If you need a certain accuracy for rows that you already have, let a search find the
# size:
projection = rp.smallest_dimension(X, eps=0.3, random_state=0)
print(f"{projection.n_components_} columns")
print(projection.distortion_)
