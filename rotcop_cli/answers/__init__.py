"""What stored runs say, as arrays and tables. Nothing here prints or draws."""
