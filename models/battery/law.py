"""What the fade and rate laws share: a name for files, and a table against C-rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BeforeValidator

from ...data.description import Description
from ...data.errors import suggest


def named_law(*kinds: type[Description]) -> BeforeValidator:
    """Accept one of these laws, or a table that names one under `law` beside its arguments."""
    by_name = {kind.model_fields["law"].default: kind for kind in kinds}

    def read(value: Any) -> Any:
        if value is None or isinstance(value, kinds):
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f"must be one of {', '.join(kind.__name__ for kind in kinds)}, not {value!r}")
        if not isinstance(law := value.get("law"), str) or law not in by_name:
            raise ValueError(f"needs a known law, not {law!r}; {suggest(law, by_name)}")
        return by_name[law](**value)

    return BeforeValidator(read)


def check_curve(c_rate: Sequence[float], values: Sequence[float], name: str) -> None:
    if not c_rate or len(c_rate) != len(values):
        raise ValueError(f"c_rate has {len(c_rate)} values and {name} has {len(values)}; they must pair up")
    if (np.diff(c_rate) <= 0).any():
        raise ValueError("c_rate must rise from each value to the next")
