"""How every task is declared."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

_P = ParamSpec("_P")
_R = TypeVar("_R")


def step(function: Callable[_P, _R]) -> Task[_P, _R]:
    """A task without Prefect's cache, which would pickle results and can serve stale ones. Reuse is the store's job."""
    name = function.__name__.replace("_", "-")
    return Task(function, name=name, cache_policy=NO_CACHE, persist_result=False)
