"""What the kinds that mix the rotations of one family share."""
