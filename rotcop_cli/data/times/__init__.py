"""From a column of times to evenly spaced steps.

Every time is read as two things. Its instant orders the rows and joins them. Its place in the
local calendar decides its step. The two differ where a file states offsets from UTC.
"""
