"""The inside of `VectorIndex`. docs/internals/vector-index.md gives the reasoning.

Each file uses only those before it: `clusters` finds centres, `centres` holds them,
`store` lays codes out by cell, `coding` makes and reads the codes, `growth` takes in
new rows, `search` runs the kernels, `answers` orders what they find, `calibration`
learns how far a search must go, and `snapshot` is all of that at one moment.
"""
