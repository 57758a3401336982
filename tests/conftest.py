import os

import pytest

pytest.register_assert_rewrite("support")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side
os.environ.setdefault("OMP_NUM_THREADS", "1")
