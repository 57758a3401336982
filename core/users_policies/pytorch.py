"""Calling a PyTorch module, also as TorchScript; and the switches of a network's mode."""

import sys
from contextlib import suppress
from typing import Any

from wearlab.core.errors import PolicyError

_RECURRENT = ("RNN", "LSTM", "GRU", "RNNCell", "LSTMCell", "GRUCell")
_TRAINING_ARGUMENTS = {"aten::batch_norm": 5, "aten::dropout": 2}  # the place of each one's switch


def _is_instance(thing: Any, module: str, kind: str) -> bool:
    """Without importing the library."""
    return module in sys.modules and issubclass(type(thing), getattr(sys.modules[module], kind, ()))


def is_module(thing: Any) -> bool:
    return _is_instance(thing, "torch.nn", "Module")


def is_script(thing: Any) -> bool:
    return any(_is_instance(thing, "torch.jit", kind) for kind in ("ScriptModule", "ScriptFunction"))


def is_network(thing: Any) -> bool:
    return is_module(thing) or is_script(thing)


def mode_switches(thing: Any) -> list[tuple[str, bool]]:
    """The attributes that a layer of PyTorch or of Flax has in evaluation mode."""
    switches = []
    if is_module(thing):
        switches = [("training", False)]
    elif _is_instance(thing, "flax.nnx", "Module"):
        switches = [("use_running_average", True), ("deterministic", True)]
    return [(name, value) for name, value in switches if isinstance(getattr(thing, name, None), bool)]


def check_mode(thing: Any) -> None:
    """Tracing fixes the mode that a network had."""
    graph = None
    with suppress(RuntimeError, AttributeError):  # a part that is never called has none
        graph = thing.inlined_graph if is_script(thing) else None
    if graph is None:
        return
    for operation, place in _TRAINING_ARGUMENTS.items():
        if any(node.inputsAt(place).toIValue() is True for node in graph.findAllNodes(operation)):
            raise PolicyError(
                "The network was traced in training mode, so its batch normalisation or dropout cannot be "
                "turned off. Put it in evaluation mode with eval(), and trace it again."
            )


def _has_forward(module: Any) -> bool:
    if is_script(module):
        return hasattr(module, "graph")
    return type(module).forward is not sys.modules["torch"].nn.Module.forward or "forward" in vars(module)


def _is_recurrent(layer: Any) -> bool:
    """TorchScript keeps only the name of a layer's class."""
    if is_script(layer):
        return layer.original_name in _RECURRENT
    return any(_is_instance(layer, "torch.nn", kind) for kind in ("RNNBase", "RNNCellBase"))


def check(network: Any) -> None:
    if not is_module(network):
        return
    if not _has_forward(network):
        parts = [name for name, _ in network.named_children()]
        raise PolicyError(
            f"The module {type(network).__name__} has no forward. Give the part of it that maps observations "
            f"to a score for each action{f', one of {parts}' if parts else ''}; or a function of obs."
        )
    if any(map(_is_recurrent, network.modules())):
        raise PolicyError(
            "The module is recurrent, so it needs its state carried. Wrap it in an object with "
            "predict(obs, state, episode_start) that returns the actions and the new state, and simulate "
            "that."
        )


def output(network: Any, seen: Any) -> Any:
    """Of its `predict` if it has one, on a tensor of the kind of its weights."""
    torch = sys.modules["torch"]
    weights = network.parameters() if is_module(network) else ()
    like = next((each for each in weights if each.is_floating_point()), torch.zeros(0))
    with torch.no_grad():
        found = getattr(network, "predict", network)(torch.as_tensor(seen).to(like))
    found = found[0] if isinstance(found, tuple) else found
    return getattr(found, "logits", found)
