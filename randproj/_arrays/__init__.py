"""The one door for users' data, and the running of kernels over its rows.

Only this package knows what kinds of container exist. `matrix` defines what the floors
above see of them, and `inputs` lists the readers of each kind.
"""

from randproj._arrays.blocks import (
    canonical,
    column_ranges,
    dense_block,
    is_fortran,
    is_ready,
    large_blocks,
    mean_width,
    row_blocks,
    to_dense,
)
from randproj._arrays.chunked import is_chunked
from randproj._arrays.finite import HEADROOM, all_finite, check_finite, check_overflow
from randproj._arrays.inputs import (
    as_any_array,
    as_array,
    as_block,
    as_entries,
    as_matrix,
    as_operand,
    as_rows,
)
from randproj._arrays.jobs import RowJob, RowKernel
from randproj._arrays.maps import fill_rows, map_rows, write_by_blocks
from randproj._arrays.matrix import (
    AnyBlock,
    Block,
    Matrix,
    Sparse,
    by_columns,
    by_rows,
    came_dense,
    in_memory,
    is_dense,
    is_sparse,
    joined,
    loaded,
    loaded_blocks,
    stored_values,
    widened,
    working_dtype,
)
from randproj._arrays.outputs import (
    allocate,
    allocate_aligned,
    as_target,
    check_apart,
    check_out,
    result_for,
)
from randproj._arrays.sparse import as_plain, entries, from_plain
from randproj._arrays.strips import run_in_strips
from randproj._arrays.tensors import is_tensor
from randproj._arrays.wide import indexable

__all__ = [
    "HEADROOM",
    "AnyBlock",
    "Block",
    "Matrix",
    "RowJob",
    "RowKernel",
    "Sparse",
    "all_finite",
    "allocate",
    "allocate_aligned",
    "as_any_array",
    "as_array",
    "as_block",
    "as_entries",
    "as_matrix",
    "as_operand",
    "as_plain",
    "as_rows",
    "as_target",
    "by_columns",
    "by_rows",
    "came_dense",
    "canonical",
    "check_apart",
    "check_finite",
    "check_out",
    "check_overflow",
    "column_ranges",
    "dense_block",
    "entries",
    "fill_rows",
    "from_plain",
    "in_memory",
    "indexable",
    "is_chunked",
    "is_dense",
    "is_fortran",
    "is_ready",
    "is_sparse",
    "is_tensor",
    "joined",
    "large_blocks",
    "loaded",
    "loaded_blocks",
    "map_rows",
    "mean_width",
    "result_for",
    "row_blocks",
    "run_in_strips",
    "stored_values",
    "to_dense",
    "widened",
    "working_dtype",
    "write_by_blocks",
]
