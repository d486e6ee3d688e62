"""Names for the types that many signatures share."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
UserFunction: TypeAlias = Callable[..., Any]
Layout: TypeAlias = Literal["dn", "nd", "args", "point"]
Progress: TypeAlias = bool | Callable[[Any], Any] | None
# Quoted, so that importing ulam does not import numpy.random.
Rng: TypeAlias = "int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None"
