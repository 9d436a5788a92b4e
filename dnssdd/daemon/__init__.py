"""The wiring: what starts, in which order, and what a reload changes."""
