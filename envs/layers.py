"""Reaching through a user's environment, of any kind, to its wrappers and the plants inside."""

import sys
from typing import Any

import gymnasium
from gymnasium.vector import AsyncVectorEnv, VectorEnv, VectorWrapper

from wearlab.envs.base import PlantHolder


def is_sb3_env(thing: Any) -> bool:
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(thing, module.VecEnv)


def is_environment(thing: Any) -> bool:
    return isinstance(thing, gymnasium.Env | VectorEnv) or is_sb3_env(thing)


def is_pettingzoo_env(thing: Any) -> bool:
    module = sys.modules.get("pettingzoo")
    return module is not None and isinstance(thing, module.ParallelEnv | module.AECEnv)


def peeled(env: Any) -> tuple[list[Any], Any]:
    """The wrappers around an environment, from the outside in; and what they wrap."""
    wrappers = []
    while isinstance(env, gymnasium.Wrapper | VectorWrapper) or (is_sb3_env(env) and "venv" in vars(env)):
        wrappers.append(env)
        env = env.venv if is_sb3_env(env) else env.env
    return wrappers, env


def singles(core: Any) -> list[Any]:
    """The environments of its copies, if it has one for each in this process."""
    return envs if isinstance(envs := vars(core).get("envs"), list) else []


def all_wrappers(env: Any) -> list[Any]:
    """Those around an environment, and then those of each copy in this process."""
    outer, core = peeled(env)
    return outer + [wrapper for single in singles(core) for wrapper in peeled(single)[0]]


def native(env: Any) -> PlantHolder | None:
    """wearlab's own environment, unless there is one for each copy."""
    core = peeled(env)[1]
    core = vars(core).get("envs", core) if is_sb3_env(core) else core
    return core if isinstance(core, PlantHolder) else None


def is_in_other_processes(env: Any) -> bool:
    core = peeled(env)[1]
    return isinstance(core, AsyncVectorEnv) or (is_sb3_env(core) and "remotes" in vars(core))


def call(env: Any, method: str, *args: Any) -> list[Any]:
    """A method of each single environment inside, as its outermost wrapper finds it; or of the native one."""
    if isinstance(env, gymnasium.Env):
        return [env.get_wrapper_attr(method)(*args)]
    if holder := native(env):
        return [getattr(holder, method)(*args)]
    core = peeled(env)[1]
    return list(core.env_method(method, *args) if is_sb3_env(core) else core.call(method, *args))


def has(env: Any, name: str) -> bool:
    """Whether `call` would find it. A failed call would end a worker process."""
    if isinstance(env, gymnasium.Env):
        return env.has_wrapper_attr(name)
    if holder := native(env):
        return hasattr(holder, name)
    core = peeled(env)[1]
    if vars(core).get("closed") and "envs" not in vars(core):  # its processes have ended
        return False
    return (is_sb3_env(core) or hasattr(core, "call")) and all(call(env, "has_wrapper_attr", name))


def scenarios(env: Any) -> list[Any]:
    """Each once; none if the environment is not wearlab's."""
    found = call(env, "scenarios") if has(env, "meter_switch") else []
    return list(dict.fromkeys(plant for each in found for plant in each))


def labels(env: Any) -> list[Any]:
    """The content of each different label inside."""
    found = call(env, "label_content") if has(env, "label_content") else []
    return [each for place, each in enumerate(found) if each not in found[:place]]


def shows_belief(env: Any) -> bool:
    """False only where wearlab's environment inside leaves out a belief."""
    return not has(env, "shows_belief") or all(call(env, "shows_belief"))


def draws_members(env: Any) -> bool:
    """Whether it is a family's."""
    return has(env, "draws_members") and any(call(env, "draws_members"))
