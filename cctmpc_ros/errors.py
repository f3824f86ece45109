"""The exceptions that the package raises on purpose."""


class CctmpcError(Exception):
    """Base class. The message is written for the user, and needs no traceback."""


class InputError(CctmpcError, ValueError):
    """A value, an argument or a file is not what was expected."""


class StateError(InputError):
    """A state has the wrong shape or is not finite."""


class TemplateError(InputError):
    """Facets do not define a bounded, simple polytope, or do not fit the model."""


class NoTubeError(CctmpcError):
    """No robust invariant set was found inside the constraints."""


class NoTemplateError(NoTubeError):
    """The search for a template failed. That does not show that there is none."""


class SolverError(CctmpcError):
    """A back end could not solve a problem that must be solved to go on."""


class _InfeasibleError(SolverError):
    """It could, and the problem has no solution."""
