"""Fuzz `rp.load` behind the checksum, and use whatever it returns. Needs atheris.

    python -m tests.fuzz_load -max_total_time=20

The arguments are libFuzzer's. An input is a header, the small arrays and each bulk
array, with `BETWEEN` between them. One with bulk arrays is both read and mapped.
"""

import contextlib
import random
import sys
import warnings
from pathlib import Path

BETWEEN = b"\0part\0"

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["randproj"]):
        import randproj as rp

    import numpy as np

    from tests.stored import forgery
    from tests.stored.objects import OBJECTS, stored

    def load_and_use(case):
        forgery.load_and_use(scratch / "file", *case.split(BETWEEN))

    def mutated(case, most, seed):
        """Most changes keep the header well formed, so that they reach the checks."""
        if (choices := random.Random(seed)).random() < 0.7:
            with contextlib.suppress(Exception):  # it was not well formed
                tree = forgery.parsed(*case.split(BETWEEN))
                forgery.mutate(tree, choices)
                return BETWEEN.join(forgery.unparsed(tree))[:most]
        return atheris.Mutate(case, len(case) or most)

    # libFuzzer ends the process by itself, so the folder is one that can be used again.
    scratch = Path("build", "fuzz")
    (corpus := scratch / "corpus").mkdir(parents=True, exist_ok=True)
    for bits in np.random.MT19937, np.random.PCG64, np.random.Philox:
        model = rp.StreamingPCA(2, random_state=np.random.Generator(bits(0)))
        rp.save(scratch / f"{bits.__name__}.rp", model)
    for path in *(stored(name, "rp") for name in OBJECTS), *scratch.glob("*.rp"):
        (corpus / path.stem).write_bytes(BETWEEN.join(forgery.parts(path.read_bytes())))

    warnings.simplefilter("ignore")
    limits = "-rss_limit_mb=1024", "-timeout=10", f"-artifact_prefix={scratch}/"
    arguments = [sys.argv[0], *limits, *sys.argv[1:]]
    if all(argument.startswith("-") for argument in sys.argv[1:]):
        arguments.append(str(corpus))
    atheris.Setup(arguments, load_and_use, custom_mutator=mutated)
    atheris.Fuzz()
