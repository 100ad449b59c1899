"""SPARQL and SQL over several databases and data frames, through one ontology."""

from ._answer import Answer, Row
from ._errors import (
    Error,
    ExecutionError,
    InputError,
    ProjectWarning,
    QueryTimeout,
    QueryWarning,
)
from ._graph import Explanation, Graph
from ._native import VERSION

__version__: str = VERSION

__all__ = [
    "Answer",
    "Error",
    "ExecutionError",
    "Explanation",
    "Graph",
    "InputError",
    "ProjectWarning",
    "QueryTimeout",
    "QueryWarning",
    "Row",
]
