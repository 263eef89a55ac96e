"""A linear mill with any feeders, as a log shows it."""
