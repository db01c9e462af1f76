"""The one table of random streams. It is part of the stored format.

A seed gives a separate sequence of words for each stream, so two owners are
independent even when they have the same seed. A new owner takes the next multiple of
0x100. docs/reference/randomness.md says what each one makes of its words.
"""

STREAMS = {
    "redraws": range(0x000, 0x001),
    "Gaussian": range(0x100, 0x101),
    "Orthogonal": range(0x200, 0x201),
    "Rademacher": range(0x300, 0x301),
    "Achlioptas": range(0x400, 0x401),
    "VerySparse": range(0x500, 0x502),
    "SparseSign": range(0x600, 0x601),
    "CountSketch": range(0x700, 0x703),
    "SRHT": range(0x800, 0x802),
    "FJLT": range(0x900, 0x903),
    "Cauchy": range(0xA00, 0xA02),
    "SparseBinary": range(0xB00, 0xB01),
    "L1Embedding": range(0xC00, 0xC02),
    "HypercubeProjection": range(0xD00, 0xD01),
    "HypercubeIndex": range(0xE00, 0xE02),
    "RandomFourierFeatures": range(0xF00, 0xF06),
    "RandomBinningFeatures": range(0x1100, 0x1102),
    "RandomConvolution": range(0x1200, 0x1201),
    "MaxPoolProjection": range(0x1300, 0x1301),
    "ProjectionEnsembleClassifier": range(0x1400, 0x1404),
    "Rotation": range(0x1500, 0x1502),
}
