"""Register, browse and resolve services through the dnssdd daemon."""
