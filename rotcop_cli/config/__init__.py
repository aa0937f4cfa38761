"""The config: its schema, its YAML, and the cells of its grid."""
