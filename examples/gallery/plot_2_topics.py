"""
Find topics in sparse text
==========================

The truncated SVD of tf-idf weights finds groups of words that occur together, which is
known as latent semantic analysis. The matrix stays sparse throughout.
"""

# %%
# The documents are the source files of five packages in Python's standard library.
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from randproj.decomposition import TruncatedSVD

root = Path(sysconfig.get_path("stdlib"))
packages = "asyncio", "email", "importlib", "multiprocessing", "xml"
files = [file for name in packages for file in sorted((root / name).rglob("*.py"))]
labels = np.array([file.relative_to(root).parts[0] for file in files])

words = TfidfVectorizer(
    input="filename", token_pattern="[a-z]{3,}", stop_words="english", max_df=0.3
)
X = words.fit_transform(files)

# %%
# The class takes the arguments of scikit-learn's, so only the import differs.
svd = TruncatedSVD(5, random_state=0)
Y = svd.fit_transform(X)

# %%
# Each component is a weight for every word. Its largest weights name a topic.
vocabulary = words.get_feature_names_out()
_, axes = plt.subplots(1, 5, figsize=(10, 3.2), layout="constrained")
for i, (ax, weights) in enumerate(zip(axes, svd.components_, strict=True)):
    top = np.argsort(weights)[-8:]
    ax.barh(vocabulary[top], weights[top])
    ax.set_title(f"component {i + 1}")
plt.show()

# %%
# The solver never saw which package a file belongs to, yet the files of one package
# score alike.
_, ax = plt.subplots(figsize=(8, 2.8), layout="constrained")
image = ax.pcolormesh(Y.T, cmap="RdBu_r", vmin=-0.6, vmax=0.6)
ax.set_xticks([np.flatnonzero(labels == name).mean() for name in packages], packages)
ax.set_yticks(np.arange(5) + 0.5, range(1, 6))
ax.vlines(np.flatnonzero(labels[1:] != labels[:-1]) + 1, 0, 5, color="black")
ax.set(xlabel="files, by package", ylabel="component", ylim=(5, 0))
plt.colorbar(image, label="score")
plt.show()
