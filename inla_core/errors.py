"""What the package raises."""


class InputError(ValueError):
    """The data, formula, prior or option cannot be used. The message says what to change."""


class FitError(RuntimeError):
    """A valid model could not be fitted. No numbers are returned."""


class FitWarning(UserWarning):
    """The fit holds, with a reservation that its reader should know."""
