import gc
import os
import signal

import pytest

pytest.register_assert_rewrite("support")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell starts a background job with Ctrl-C ignored, which the commands that are tested would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The libraries' millions of lasting objects would be searched for garbage again and again."""
    from wearlab.core.collector_tuning import tune_garbage_collector

    gc.freeze()
    tune_garbage_collector()
