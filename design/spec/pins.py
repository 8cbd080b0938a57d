"""The `[relay]` table: where the converters meet a board."""

from .table import Table


class Relay(Table):
    """Pins of the relay top level."""
