"""Keeping a model's weights, to put them back later."""

import copy
from typing import Any

from wearlab.core.errors import WearlabError


def _train_states(policy: Any) -> dict[str, Any]:
    """SBX keeps each network's weights in a Flax train state, outside PyTorch's `state_dict`."""
    return {name: value for name, value in vars(policy).items() if hasattr(value, "params")}


def check_keepable(model: Any) -> None:
    if not (model.policy.state_dict() or _train_states(model.policy)):
        raise WearlabError(
            f"The weights of this {type(model).__name__} model are neither PyTorch's nor SBX's, so the best "
            "could not be restored. Score it with wearlab.simulate in a callback of your own, and save it "
            "there."
        )


class Weights:
    def __init__(self, model: Any) -> None:
        self._tensors = copy.deepcopy(model.policy.state_dict())
        self._train_states = {name: copy.deepcopy(each) for name, each in _train_states(model.policy).items()}

    def put_into(self, model: Any) -> None:
        model.policy.load_state_dict(self._tensors)
        for name, state in self._train_states.items():
            setattr(model.policy, name, copy.deepcopy(state))
