"""The basis with which new fits are made. Stored runs keep their own, so this one may change."""

import numpy as np
from scipy.special import spence

from rotcop_cli.copulas.basis import PARTS, Basis, Form
from rotcop_cli.numerics import Array

_CENTRE_SPACING, _CORNER_SPACING = 0.2, 0.35
_RHO = np.tanh(_CENTRE_SPACING * np.arange(-20, 21))
_THETA = np.maximum(np.expm1(_CORNER_SPACING * np.arange(13)), 1e-9)  # Clayton's


def _frank_theta(rho: Array) -> Array:
    """The theta with the tau of a Gaussian copula. It stays clear of 0, where formulas cancel."""
    tau = 2 / np.pi * np.arcsin(rho)
    theta = np.geomspace(0.01, 1000, 2000)
    debye = np.pi**2 / 6 - spence(-np.expm1(-theta)) + theta * np.log1p(-np.exp(-theta))
    size = np.interp(abs(tau), 1 - 4 / theta + 4 * debye / theta**2, theta)
    return np.copysign(size, tau)


def _forms_of(part: int) -> list[Form]:
    """A part's families, with parameters that give them about the same tau at each grid point."""
    if part == 0:
        grids = {"gaussian": _RHO, "frank": _frank_theta(_RHO), "student": _RHO}
        return [Form(name, 0, name, (False, False), tuple(x.tolist())) for name, x in grids.items()]
    grids = {"clayton": _THETA, "gumbel": 1 + _THETA / 2}
    grids |= dict.fromkeys(["lopsided in first", "lopsided in second"], 2 * _THETA)
    first, second = (digit == "1" for digit in PARTS[part])
    return [
        Form(
            f"{PARTS[part]} {family}",
            part,
            family,
            (first != (family == "gumbel"), second != (family == "gumbel")),  # its tail is at 11
            tuple(grid.tolist()),
        )
        for family, grid in grids.items()
    ]


STANDARD = Basis(
    tuple(form for part in range(len(PARTS)) for form in _forms_of(part)),
    _CENTRE_SPACING,
    _CORNER_SPACING,
    # A corner's log theta moves with the centre's strength, by about what keeps their taus alike.
    coupling=(0.0, 1.8, -1.8, -1.8, 1.8),
)
