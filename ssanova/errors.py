"""The two errors that bad input raises."""


class FormulaError(ValueError):
    """A formula cannot be read, or asks for a model that cannot be built."""


class DataError(ValueError):
    """A table, file or argument cannot be used as it is."""
