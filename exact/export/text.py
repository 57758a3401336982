"""What the exported formats share."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

_LONGEST_REMARK = 200  # letters


def remark(mark: str, text: str) -> str:
    """A line of comment. A user's names stay within it."""
    return f"{mark} {ascii(text)[1:-1][:_LONGEST_REMARK]}\n"


def decimal(number: float) -> str:
    """With all digits, and no exponent, which some parsers do not know."""
    return np.format_float_positional(number, trim="0")


def stochastic(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row scaled to sum to one, as parsers check."""
    matrix = sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def entries(matrix: sparse.csr_array, row: int) -> Iterator[tuple[int, float]]:
    own = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True)
