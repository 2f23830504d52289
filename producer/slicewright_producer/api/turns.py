"""Each tenant's share of the API's threads.

The threads share one interpreter, so every busy one slows all others. A tenant's further calls therefore wait in the
event loop, where they cost nothing, and its flood delays mainly itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from anyio import CapacityLimiter, to_thread

from slicewright.service.access import Caller

T = TypeVar("T")
_TENANT_THREADS = 2
_OPERATOR_THREADS = 8  # Without tokens, everyone is the operator.


class Turns:
    def __init__(self) -> None:
        self._limiters: dict[tuple[Caller, bool], CapacityLimiter] = {}  # Tokens name the callers, so they are few.

    async def run(self, caller: Caller, call: Callable[..., T], *arguments: Any, bulk: bool = False) -> T:
        """`call` in a thread. A caller's `bulk` calls go one at a time, and hold up none of its others."""
        if (caller, bulk) not in self._limiters:
            threads = 1 if bulk else _TENANT_THREADS if caller.tenant else _OPERATOR_THREADS
            self._limiters[caller, bulk] = CapacityLimiter(threads)
        return await to_thread.run_sync(partial(call, *arguments), limiter=self._limiters[caller, bulk])
