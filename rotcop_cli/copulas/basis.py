"""The basis of a pair copula: fixed copulas, of which every fitted one is a mixture.

A pair copula has five parts, the centre and the four corners, and each part has a few forms. A form
is one family, rotated to its part, at a grid of parameters from weak to strong. At any strength,
the form is the mixture of its two nearest grid points. So densities, cdfs and tails are all linear
in the weights of the basis copulas.

Stored draws mean something only together with their basis, so each run stores its own.
"""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli.numerics import Array

PARTS = ("centre", "00", "01", "10", "11")


class Form(NamedTuple):
    name: str
    part: int  # its place in `PARTS`
    family: str  # a key of `basis_densities.FAMILIES`
    reflected: tuple[bool, bool]  # whether each variable is replaced by 1 minus itself
    parameters: tuple[float, ...]  # the family's, at each grid point


@dataclass(frozen=True)
class Basis:
    forms: tuple[Form, ...]  # in the order of their parts; a part's have equally many grid points
    centre_spacing: float  # of the centre's grid in Fisher's z, on which it is symmetric about 0
    corner_spacing: float  # of a corner's grid in log(1 + Clayton's theta), on which it starts at 0
    coupling: tuple[float, ...]  # by part: the multiple of the centre's strength that it gains

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"forms": [form._asdict() for form in self.forms]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Basis":
        def frozen(fields: dict[str, Any]) -> dict[str, Any]:
            return {name: tuple(x) if isinstance(x, list) else x for name, x in fields.items()}

        forms = tuple(Form(**frozen(form)) for form in stored["forms"])
        return cls(**frozen(stored | {"forms": forms}))

    @cached_property
    def part(self) -> Array:
        """(forms,) each form's part."""
        return np.array([form.part for form in self.forms])

    @cached_property
    def first_form(self) -> Array:
        """(parts + 1,) where each part's forms begin."""
        return np.searchsorted(self.part, np.arange(len(PARTS) + 1))

    @cached_property
    def first_copula(self) -> Array:
        """(forms + 1,) where each form's basis copulas begin."""
        return np.cumsum([0, *(len(form.parameters) for form in self.forms)])

    @cached_property
    def size(self) -> int:
        return int(self.first_copula[-1])

    @cached_property
    def form_of(self) -> Array:
        """(size,) each basis copula's form."""
        return np.repeat(np.arange(len(self.forms)), np.diff(self.first_copula))

    @cached_property
    def point_of(self) -> Array:
        """(size,) each basis copula's grid point."""
        return np.arange(self.size) - self.first_copula[self.form_of]

    @cached_property
    def last_point(self) -> Array:
        """(parts,) the number of each part's last grid point."""
        return np.diff(self.first_copula)[self.first_form[:-1]] - 1

    def strengths(self, own: Array) -> Array:
        """Each part's strength (..., parts), from its own latent series and the centre's."""
        return own + np.array(self.coupling) * own[..., :1]

    def places(self, strength: Array) -> Array:
        """Where each part's strength (..., parts) lies on its grid, in units of the spacing."""
        centre = strength[..., :1] / self.centre_spacing + self.last_point[0] / 2
        corners = np.log1p(np.exp(strength[..., 1:].clip(max=30))) / self.corner_spacing
        return np.clip(np.concatenate([centre, corners], axis=-1), 0, self.last_point)

    def parameters(self, strength: Array) -> Array:
        """The strengths as the centre's correlation, and each corner's Clayton theta."""
        place = self.places(strength)
        centre = np.tanh(self.centre_spacing * (place[..., :1] - self.last_point[0] / 2))
        return np.concatenate([centre, np.expm1(self.corner_spacing * place[..., 1:])], axis=-1)

    def neighbours(self, strength: Array) -> tuple[Array, Array]:
        """The grid point below each strength, and the share that goes to the one above it."""
        place = self.places(strength)
        lower = np.minimum(place.astype(int), self.last_point - 1)
        return lower, place - lower

    def sparse_weights(self, weight: Array, strength: Array) -> tuple[Array, Array]:
        """The basis copulas that each draw uses, and their weights, each (draws, 2 forms).

        `weight` (draws, forms) is each form's, and `strength` (draws, parts) each part's.
        """
        point, up = (x.take(self.part, axis=1) for x in self.neighbours(strength))
        lower = self.first_copula[:-1] + point
        return np.hstack([lower, lower + 1]), np.hstack([weight * (1 - up), weight * up])

    def weights(self, weight: Array, strength: Array) -> Array:
        """(draws, size) the same weights, with 0 for the basis copulas that a draw does not use."""
        out = np.zeros((len(weight), self.size))
        np.put_along_axis(out, *self.sparse_weights(weight, strength), axis=1)
        return out
