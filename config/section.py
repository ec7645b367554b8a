"""The base of every table in a wall or board file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A frozen table that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)
