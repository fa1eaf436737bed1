"""What a stored solver means where it is silent."""

from typing import Any

# For each class, the values that a version-1 manifest implies for the fields that it does not name.
ABSENT: dict[type, dict[str, Any]] = {}
