"""Each variable's own distribution, which takes a raw panel to the unit scale and back."""
