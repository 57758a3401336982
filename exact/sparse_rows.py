"""A sparse matrix in a form that compiled code can read."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats


class Rows(NamedTuple):
    """Unsigned indices spare the compiled code its test for negative ones."""

    starts: Array
    columns: Array
    chances: Floats

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Rows":
        matrix = sparse.csr_array(matrix)
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)

    def matrix(self, width: int) -> sparse.csr_array:
        indices = (each.astype(np.int64) for each in (self.columns, self.starts))
        return sparse.csr_array((self.chances, *indices), shape=(len(self.starts) - 1, width))
