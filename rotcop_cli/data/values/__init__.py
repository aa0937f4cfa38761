"""From text cells to numbers: decimal marks, flags, limits, codes for missing, and angles."""
