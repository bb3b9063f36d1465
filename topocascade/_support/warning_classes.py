"""The kinds of warning that the package gives, so that each can be filtered without its text."""


class TopocascadeWarning(UserWarning):
    """The base class of every warning that topocascade gives.

    Filter by a class, since the wording of a message may change between releases. For example,
    `warnings.simplefilter("error", tc.ReadingWarning)` stops at any input whose reading is in
    doubt.
    """


class ReadingWarning(TopocascadeWarning):
    """A file, a table or another input was read by a guess, or a part of it was left out.

    Where an option settles the doubt, the message names it.
    """


class ModelWarning(TopocascadeWarning):
    """The system, attack or measure is valid, but probably does not model what was meant.

    Examples are an option that has no effect, and a network that is left without links.
    """


class ResultWarning(TopocascadeWarning):
    """A result or a figure is incomplete, or less certain than it looks.

    Examples are a search that was interrupted, and a summary that leaves some trials out.
    """


class CheckpointWarning(TopocascadeWarning):
    """The stored results of an earlier run are computed again, or are used despite a doubt."""


# The classes below are not public. They single out one warning for the package's own filters.


class UnsolvedFlowWarning(ModelWarning):
    """A power grid was studied without solving its power flow."""


class UnusedSharingWarning(ModelWarning):
    """A strategy routes load itself, so the system's rule of sharing plays no part."""
