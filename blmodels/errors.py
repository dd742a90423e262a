"""The errors and warnings that users see."""


class Error(Exception):
    """Base of every error that blmodels raises on purpose."""


class ModelError(Error):
    """The model, or an option given with it, cannot be used. The message names the repair."""


class DataError(Error):
    """A file cannot be used. The message names the file, the line and the repair."""
