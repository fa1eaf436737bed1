"""What a stored solver means where it is silent."""

from typing import Any

from lowpowar_jax._src.operators.piecewise import Piecewise
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.regularizers import Guards

# For each class, the values that a version-1 manifest implies for the fields that it does not name.
ABSENT: dict[type, dict[str, Any]] = {
    Guards: {"harshness": 0.0, "legibility": 0.0},
    Optimize: {"boldness": 1.0, "never_worse": False},
    Piecewise: {"detail_weights": 1},
}
