"""The executor behind --jobs and --scheduler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import UsageError, require

if TYPE_CHECKING:
    from ..running import Workers

# A scheduler that is running answers at once, so a longer wait only delays the news of a wrong address.
_CONNECT_SECONDS = 10


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator["Workers | None"]:
    if jobs and scheduler:
        raise UsageError("Give --jobs for local workers or --scheduler for a cluster, not both.")
    if scheduler:
        distributed = require("distributed", "dask")
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as fault:
            raise UsageError(
                f"Cannot reach a Dask scheduler at {scheduler} ({fault}). Check the address."
            ) from None
        with client:
            if not client.nthreads():
                print(f"The cluster at {scheduler} has no workers yet. Waiting for one.", file=sys.stderr)
            yield client
    elif jobs and jobs > 1:
        from .pool import local_pool

        with local_pool(jobs) as pool:
            yield pool
    else:
        yield None
