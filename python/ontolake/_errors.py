"""The package's exceptions and warnings."""


class Error(Exception):
    """Anything that goes wrong in ontolake.

    If it has a place, `file`, `line` and `column` tell it. A query's file is "query".
    """

    def __init__(
        self,
        text: str,
        file: str | None = None,
        line: int | None = None,
        column: int | None = None,
    ) -> None:
        super().__init__(text)
        self.file = file
        self.line = line
        self.column = column


class InputError(Error):
    """A file, a setting or a query is wrong, or a source could not be loaded."""


class ExecutionError(Error):
    """A source failed, or a query could not go on."""


class QueryTimeout(ExecutionError):
    """A query ran past `limits.timeout`."""


class ProjectWarning(UserWarning):
    """Loading a project found something doubtful, or left something unused."""


class QueryWarning(UserWarning):
    """A query is valid, but cannot mean what its author wanted."""

    def __init__(
        self, text: str, message: str = "", line: int = 1, column: int = 1
    ) -> None:
        super().__init__(text.removeprefix("warning: "))
        self.message = message
        self.line = line
        self.column = column
