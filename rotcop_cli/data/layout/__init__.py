"""Where in a table, or in several files, the time, the unit and the variables lie."""
