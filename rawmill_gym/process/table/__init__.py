"""The study's mill, whose dynamics are a table: replayed, generated, or a plant's twin."""
