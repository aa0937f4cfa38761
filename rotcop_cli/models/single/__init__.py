"""One unrotated copula, with a fresh theta at each step."""
