"""Results as tables, charts and a report."""
