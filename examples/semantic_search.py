"""Search the documentation of Python's standard library by meaning.

It needs ``pip install huggingface-hub onnxruntime "tokenizers>=1"``. The first run
downloads a model of 90 MB, and spends a minute or two on embedding the sentences.
"""

import argparse
import ast
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np

import randproj as rp

MODEL = "Xenova/all-MiniLM-L6-v2"  # the ONNX copy of sentence-transformers' model
WIDTH = 384  # of its embeddings
BATCH = 64  # sentences that it is given at once
QUESTIONS = (
    "How do I get rid of a folder and everything in it?",
    "Wait for background work to end",
    "Mix up the order of a list",
)

# Some systems ship these folders and others do not.
LEFT_OUT = {"site-packages", "dist-packages", "test", "tests", "idle_test"}
DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef
PROSE = re.compile(r"[A-Z][^\s=>|]*( [^\s=>|]+){4,40}\.")  # with no code or tables


def passages() -> Iterator[tuple[str, str]]:
    """Yield the source and the text of each pydoc topic and each docstring."""
    for name, text in sorted(topics.items()):
        yield f"topic {name}", text
    root = Path(sysconfig.get_path("stdlib"))
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = sorted(set(subfolders) - LEFT_OUT)
        for file in sorted(Path(folder, f) for f in files if f.endswith(".py")):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, DOCUMENTED) and (text := ast.get_docstring(node)):
                    name = getattr(node, "name", "")
                    yield f"{file.relative_to(root).as_posix()} {name}".strip(), text


def sentences() -> dict[str, str]:
    """Return the distinct sentences of the passages, each with its first source."""
    found: dict[str, str] = {}
    for source, text in passages():
        for paragraph in text.split("\n\n"):
            for sentence in re.split(r"(?<=\.) (?=[A-Z])", " ".join(paragraph.split())):
                if PROSE.fullmatch(sentence):
                    found.setdefault(sentence, source)
    return found


def embed(texts: Sequence[str]) -> np.ndarray:
    """Return a row of length 1 for each text: the direction of its tokens' mean."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    settings = Tokenizer.from_pretrained(MODEL)
    settings.padding = None
    tokenizer = settings.compile()
    tokens = [tokenizer.encode(text).ids for text in texts]
    lengths = np.array([len(ids) for ids in tokens])

    X = np.empty((len(texts), WIDTH), np.float32)
    for length in np.unique(lengths):  # Texts of one length need no padding.
        alike = np.flatnonzero(lengths == length)
        for rows in np.split(alike, range(BATCH, len(alike), BATCH)):
            ids = np.array([tokens[row] for row in rows], np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            X[rows] = model.run(None, inputs)[0].mean(axis=1)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def embed_once(texts: Sequence[str]) -> np.ndarray:
    """Return `embed(texts)`, which is kept in the user's cache folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "randproj")
    digest = hashlib.sha256("\n".join([MODEL, *texts]).encode()).hexdigest()
    file = cache / f"sentences-{digest[:16]}.npy"
    if not file.exists():
        print(f"Embedding {len(texts):,} sentences into {file}", file=sys.stderr)
        cache.mkdir(parents=True, exist_ok=True)
        # An interrupted run must not leave half a file under the final name.
        np.save(draft := file.with_suffix(f".{os.getpid()}.npy"), embed(texts))
        draft.replace(file)
    return np.load(file)


def main(arguments: list[str] | None = None) -> None:
    """Index the sentences, and print the nearest to each question."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "questions", nargs="*", default=QUESTIONS, help="each in quotes"
    )
    parser.add_argument("-k", type=int, default=3, help="answers to each; default: 3")
    options = parser.parse_args(arguments)
    if options.k < 1:
        parser.error("-k must be at least 1")

    sources = sentences()
    texts = list(sources)
    try:
        Q, X = embed(options.questions), embed_once(texts)
    except ImportError as error:
        sys.exit(
            f'{error}. Run: pip install huggingface-hub onnxruntime "tokenizers>=1"'
        )
    except OSError as error:
        sys.exit(f"Cannot embed the sentences with {MODEL}: {error}")

    index = rp.VectorIndex(metric="cosine", random_state=0)
    index.add(X)  # The ids count from 0, so they are places in `texts`.
    distances, ids = index.search(Q, min(options.k, len(texts)))

    print(
        f"{len(index):,} sentences: {X.nbytes / 1e6:.1f} MB of embeddings "
        f"in an index of {index.nbytes / 1e6:.1f} MB"
    )
    for question, cosines, found in zip(
        options.questions, 1 - distances, ids, strict=True
    ):
        print(f"\n{question}")
        for cosine, i in zip(cosines, found, strict=True):
            print(f"  {cosine:.2f}  {texts[i]}  [{sources[texts[i]]}]")


if __name__ == "__main__":
    main()
