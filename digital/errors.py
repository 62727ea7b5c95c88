"""The exceptions and warnings that reach users."""


class VoltboundError(Exception):
    """The base of every error that voltbound raises on purpose."""


class InputError(VoltboundError, ValueError):
    """A file, model or option that cannot be used. `path` and `line` say where, when that is known."""

    def __init__(self, cause: str, path: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, path, line)
        self.cause, self.path, self.line = cause, path, line

    def __str__(self) -> str:
        return located(self.cause, self.path, self.line)


class SimulationError(VoltboundError):
    """The simulator could not follow a transient."""


class MissingBoundError(InputError):
    """A method needs a bound that the model does not give. Another method may do without it."""


class ModelWarning(UserWarning):
    """A model was read, but perhaps not as its author meant."""


def located(text: str, path: str | None, line: int | None) -> str:
    """Prefix a message with its file and line, where they are known."""
    if path is None:
        return text
    return f"{path}: {text}" if line is None else f"{path}, line {line}: {text}"
