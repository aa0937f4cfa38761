"""A smooth correction to the shape of a pair's mixture, which keeps the margins uniform."""
