"""The warnings that skcpd gives."""

__all__ = ["MisfitWarning"]


class MisfitWarning(UserWarning):
    """The data contradicts the detector's model, in a way that it cannot allow for.

    The message names the evidence and a call to try. Only ``penalty="auto"`` gives it; a
    detector's ``diagnose`` makes all the checks, whatever the penalty.

    Examples
    --------
    >>> import warnings
    >>> from skcpd.exceptions import MisfitWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", MisfitWarning)
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
