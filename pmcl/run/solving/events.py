"""What a calculation tells whoever stores its results."""

from dataclasses import dataclass

from pmcl.files.tables import Layout, Row


@dataclass(frozen=True)
class Ready:
    """A solver has accepted the input. What goes wrong from here is a failure, not a refusal."""


@dataclass(frozen=True)
class Measured:
    """A row is ready. Its fields are this rank's part."""

    layout: Layout
    row: Row


@dataclass(frozen=True)
class Keep:
    """The present state is to be kept, under this name."""

    name: str


@dataclass(frozen=True)
class Pause:
    """Work remains, and the state and the record are enough to go on from here."""

    is_milestone: bool = False


Event = Ready | Measured | Keep | Pause
