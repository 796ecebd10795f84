"""The wave equations, each as a definition of strain and a law that turns strain into stress.

Every equation has the form  m u'' = div(stress(strain(u))) + f.  The divergence, the adjoint
and the gradient follow from these two definitions, so nothing else is written per physics.

A *staggering* names the axes along which a quantity sits half a cell past the node.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from _seistomo_kernels.expression import Expression, total

Named = Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class Equation:
    name: str
    axes: str
    """"zx" or "zyx"."""
    fields: Mapping[str, str]
    """The staggering of each unknown."""
    strains: Mapping[str, tuple[tuple[str, str], ...]]
    """Each strain is a sum of derivatives, given as (field, axis)."""
    moduli: Mapping[str, str]
    """The staggering of each modulus."""
    stress: Callable[[Named, Named], Named]
    """(moduli, strains) -> stresses, symmetric and linear in both."""


@cache
def scalar(axes: str) -> Equation:
    """m u'' = div(c grad u): pressure in a fluid, or SH displacement."""
    return Equation(
        name="scalar",
        axes=axes,
        fields={"u": ""},
        strains={a: (("u", a),) for a in axes},
        moduli={f"c{a}": a for a in axes},
        stress=_flux,
    )


def _flux(c: Named, e: Named) -> Named:
    return {a: c[f"c{a}"] * e[a] for a in e}


@cache
def elastic(axes: str) -> Equation:
    """Displacement in a solid that is transversely isotropic about the vertical.

    That is what a cell of isotropic layers averages to. Shear strains are engineering strains.
    """
    pairs = [a + b for a, b in combinations(sorted(axes), 2)]
    normal = ["c11", "c13", "c33"] + (["c12"] if "y" in axes else [])
    return Equation(
        name="elastic",
        axes=axes,
        fields={a: a for a in axes},
        strains={a + a: ((a, a),) for a in axes} | {p: ((p[0], p[1]), (p[1], p[0])) for p in pairs},
        moduli=dict.fromkeys(normal, "") | {f"c{p}": p for p in pairs},
        stress=_hooke,
    )


def _hooke(c: Named, e: Named) -> Named:
    lateral = [k for k in ("xx", "yy") if k in e]
    stress = {k: c[f"c{k}"] * e[k] for k in ("xy", "xz", "yz") if k in e}
    stress["zz"] = c["c33"] * e["zz"] + c["c13"] * total(e[k] for k in lateral)
    for k in lateral:
        across = total(c["c12"] * e[other] for other in lateral if other != k)
        stress[k] = c["c11"] * e[k] + across + c["c13"] * e["zz"]
    return stress
