"""`rotcop predict`: forecasts, events, simulated rows, and some columns given the others."""
