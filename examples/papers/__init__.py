"""The experiments of four papers, rerun; docs/reference/papers.md has the results.

Each paper's module lists its `EXPERIMENTS`. An experiment takes `quick`, which asks for
a few seeds and sizes, and yields tables.
"""
