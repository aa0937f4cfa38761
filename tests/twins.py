"""Slow, obvious versions of the families, in arbitrary precision."""

import itertools

import mpmath as mp

# Each family's textbook cdf, and whether rotcop uses its survival form.
TEXTBOOK = {
    "clayton": (lambda u, t: (sum(x**-t for x in u) - len(u) + 1) ** (-1 / t), False),
    "gumbel": (lambda u, t: mp.exp(-(sum((-mp.log(x)) ** t for x in u) ** (1 / t))), True),
    "joe": (lambda u, t: 1 - (1 - mp.fprod(1 - (1 - x) ** t for x in u)) ** (1 / t), True),
}


def log_density(family, corner, theta, row, digits=700):
    """The mixed derivative of the cdf, by differences that the precision makes exact."""
    cdf, survival = TEXTBOOK[family]
    with mp.workdps(digits):
        h, theta = mp.mpf(10) ** -40, mp.mpf(theta)
        point = [
            1 - mp.mpf(x) if (d == "1") != survival else mp.mpf(x)
            for d, x in zip(corner, row, strict=True)
        ]
        total = sum(
            mp.fprod(signs) * cdf([x + s * h for x, s in zip(point, signs, strict=True)], theta)
            for signs in itertools.product((1, -1), repeat=len(row))
        )
        return float(mp.log(total / (2 * h) ** len(row)))
