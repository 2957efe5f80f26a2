"""The types and checks that every section of a plan uses."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from vfcortex.io.tables.cells import column_name, participant_id, session_id

Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"\S")]
Name = Annotated[str, Field(min_length=1, max_length=40, pattern=r"\S")]
ColumnName = Annotated[Text, AfterValidator(column_name)]
Participant = Annotated[Text, AfterValidator(participant_id)]
Session = Annotated[Text, AfterValidator(session_id)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """An unknown key is refused, so that a misspelt rule is not ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def require_distinct(names: Iterable[str], what: str) -> None:
    seen = set()
    for name in names:
        require(name.casefold() not in seen, f"the {what} {name!r} is given twice")
        seen.add(name.casefold())
