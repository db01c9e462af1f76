"""The cases of every kernel, a file for each family.

Together they take each branch that the C code has for a type, a layout or a size.
"""

from randproj._check.families import (  # noqa: F401
    bits,
    cells,
    csc,
    fourier,
    hadamard,
    lookup,
    pairs,
    philox,
    quantizer,
    rotation,
    search,
    signs,
    sketch,
    support,
    tally,
    thin,
)
