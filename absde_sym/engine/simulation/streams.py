"""Random numbers that do not depend on who draws them, or when."""

import numpy as np


def stream(*key: int) -> np.random.Generator:
    """Those of one piece of work. The key starts with the user's seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(key[0], spawn_key=key[1:])))
