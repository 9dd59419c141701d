"""The one way in which a rule declines."""


class NoRule(Exception):
    """An expectation can be neither evaluated nor written as an integral."""
