"""The papers' results. Each system's file has `PAPER`, and `jobs`, `rows` and `figures`.

`jobs()` names the work; the other two take its results under the same names. The published figures are
in `published/`, as printed. Computed ones are never stored in the package. A study that `IS_SLOW` is
run only by its name.
"""
