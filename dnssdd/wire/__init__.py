"""Names, records and packets as they are on the wire."""
