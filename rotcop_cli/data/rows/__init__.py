"""From cells to the rows of a raw panel: one for each time and unit, in their own units."""
