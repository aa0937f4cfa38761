"""From a user's file to a raw panel, in stages.

`formats` turns bytes into a table of text cells. `layout` picks the cells that hold readings.
`times` and `values` read them, and `rows` joins them into a `RawPanel`. `guess` writes a config.
"""
