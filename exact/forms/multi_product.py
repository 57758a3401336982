"""A multi-product policy: a limit for each combination of the stocks and the product just made."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, describe_limits, shown, span
from wearlab.systems.multi_product import MultiProduct


def _range(limits: list[float | None]) -> str:
    reached = [limit for limit in limits if limit is not None]
    ends = (min(reached, default=None), None if None in limits else max(reached))
    return " to ".join(dict.fromkeys(map(shown, ends)))


def describe(plant: MultiProduct, policy: TablePolicy) -> Description:
    found = describe_limits(plant, policy)
    limits = np.array(found.facts["limits"], dtype=object).reshape(plant.grid.shape[:-1])
    rows = []
    for place, product in enumerate(plant.products):
        by_stock = np.moveaxis(limits[..., place], place, 0).reshape(product.stock_max + 1, -1)
        texts = [_range(row) for row in by_stock.tolist()]
        for text, members in groupby(range(1, product.stock_max + 1), texts.__getitem__):
            rows.append([str(place), span(list(members)), text])
    remark = "Within each range the limit depends on the other products' stocks; --json has all the limits."
    header = ["product", "its stock", "age"]
    return replace(found, header=header, rows=rows, remarks=[remark] if len(plant.products) > 1 else [])
