"""Types that the stubs share."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

from greeksmith_engine.schema.spec import Spec

Part: TypeAlias = Spec | Mapping[str, Any]
"""A part of a request, such as a curve or a position: a dict of its fields, or an object."""


class Array(Protocol):
    """A NumPy array or a pandas series."""

    @property
    def ndim(self) -> int:
        """Return the number of axes."""
        ...

    def __len__(self) -> int: ...
