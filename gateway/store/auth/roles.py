"""What a user or token of the console may do."""

from enum import StrEnum


class UserRole(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
