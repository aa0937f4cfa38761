"""Results as tables and figures, and one renderer for each format."""
