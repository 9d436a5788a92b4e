"""The configuration: `files.load` reads it into a `sections.Config`."""
