"""The wave equations, each as a definition of strain and a law that turns strain into stress.

Every equation has the form  m u'' = div(stress(strain(u))) + f.  The divergence, the adjoint
and the gradient follow from these two definitions, so nothing else is written per physics.

A *staggering* names the axes along which a quantity sits half a cell past the node.

A tilted symmetry axis couples strains that lie at different places of the staggered grid. A tilted
equation therefore also takes those strains at the nodes, as *centred strains*. Its strain energy is
a sum of squares at the nodes plus a sum of squares between them. So it cannot be negative, however
abruptly the medium changes, and no mode can grow.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations, product

from _seistomo_kernels.expression import Expression, total

Components = Mapping[str, Expression]
Strains = Mapping[str, tuple[tuple[str, str], ...]]
"""Each strain is a sum of derivatives, given as (field, axis)."""

VOIGT = {"xx": 1, "yy": 2, "zz": 3, "yz": 4, "xz": 5, "xy": 6}
"""The Voigt index of each strain."""


@dataclass(frozen=True, eq=False)
class Equation:
    """A wave equation on a staggered grid."""

    name: str
    axes: str
    """The axes, in the order of an array's: "zx" or "zyx"."""
    fields: Mapping[str, str]
    """The staggering of each component of the wavefield."""
    strains: Strains
    """The strains that staggered differences give."""
    moduli: Mapping[str, str]
    """The staggering of each modulus."""
    stress: Callable[[Components, Components], Components]
    """The stress law, (moduli, strains) -> stresses. It is symmetric, and linear in both."""
    centred: Strains = field(default_factory=dict)
    """The strains that are taken at the nodes. See centred_strains.py."""
    remainders: Strains = field(default_factory=dict)
    """High differences, whose squares make up what a centred derivative lacks of a staggered."""
    invariants: tuple[Mapping[str, float], ...] = ()
    """Weighted sums of moduli that no tilt changes, and that say more of the velocity than any."""

    def location(self, field: str, axis: str) -> str:
        """Return where a field lies along an axis: "node" or "half"."""
        return "half" if axis in self.fields[field] else "node"


def voigt_name(first: str, second: str) -> str:
    """Return the name of the modulus that couples two strains, such as "c15" for xx and xz."""
    return "c{}{}".format(*sorted((VOIGT[first], VOIGT[second])))


@cache
def scalar(axes: str, tilted: bool) -> Equation:
    """Return m u'' = div(c grad u), for acoustic pressure or for SH displacement.

    The tilted form is that of SH waves, whose strains are xy and yz.
    """
    untilted = Equation(
        name="scalar",
        axes=axes,
        fields={"u": ""},
        strains={a: (("u", a),) for a in axes},
        moduli={f"c{a}": a for a in axes},
        stress=lambda c, e: {a: c[f"c{a}"] * e[a] for a in axes},
    )
    if not tilted:
        return untilted
    at_nodes = {"centred_xy": "xy", "centred_yz": "yz"}
    return replace(
        untilted,
        centred={"centred_xy": (("u", "x"),), "centred_yz": (("u", "z"),)},
        moduli={**untilted.moduli, **_voigt_moduli(at_nodes)},
        stress=lambda c, e: {**untilted.stress(c, e), **_general_hooke(c, e, at_nodes)},
    )


@cache
def elastic(axes: str, tilted: bool) -> Equation:
    """Return the elastic wave equation for displacement. Shear strains are engineering strains.

    Without a tilt it has vertical transverse isotropy (VTI), as the Backus average of a cell of
    isotropic layers does. With one, each node has a whole stiffness matrix. Only a small part of
    the shear moduli is in that matrix, and the rest stays with the accurate staggered strains.
    """
    pairs = [a + b for a, b in combinations(sorted(axes), 2)]
    shears = {p: ((p[0], p[1]), (p[1], p[0])) for p in pairs}
    normal = ["c11", "c13", "c33"] + (["c12"] if "y" in axes else [])
    untilted = Equation(
        name="elastic",
        axes=axes,
        fields={a: a for a in axes},
        strains={a + a: ((a, a),) for a in axes} | shears,
        moduli=dict.fromkeys(normal, "") | {f"c{p}": p for p in pairs},
        stress=_hooke,
    )
    if not tilted:
        return untilted
    at_nodes = {a + a: a + a for a in axes} | {f"centred_{p}": p for p in pairs}
    return replace(
        untilted,
        centred={f"centred_{p}": terms for p, terms in shears.items()},
        moduli=_voigt_moduli(at_nodes) | {f"c{p}": p for p in pairs},
        stress=lambda c, e: {p: c[f"c{p}"] * e[p] for p in pairs} | _general_hooke(c, e, at_nodes),
    )


@cache
def pseudo_acoustic(axes: str, tilted: bool) -> Equation:
    """Return the equations of P waves in a transversely isotropic medium with no shear stiffness.

    u is the pressure along the symmetry axis n, and h = u + w is proportional to that across it:

        m_u u'' = div(b n n . grad u) + div(c (1 - n n) . grad h)
        m_w w'' =                       div(c (1 - n n) . grad h)

    1 / m_w is proportional to epsilon - delta, so w vanishes in an elliptical medium.
    """
    untilted = replace(
        scalar(axes, False),
        name="pseudo-acoustic",
        fields={"u": "", "w": ""},
        strains={a: (("u", a),) if a == "z" else (("u", a), ("w", a)) for a in axes},
    )
    if not tilted:
        return untilted

    def modulus(part: str, a: str, b: str) -> str:
        return f"{part}_{''.join(sorted(a + b))}"

    def stress(c: Components, e: Components) -> Components:
        found = {}
        for part, a in product(parts, axes):
            found[f"{part}_{a}"] = total(c[modulus(part, a, b)] * e[f"{part}_{b}"] for b in axes)
            found[f"remainder_{part}_{a}"] = c[modulus(part, a, a)] * e[f"remainder_{part}_{a}"]
        return found

    parts = {"along": "u", "across": "uw"}
    centred = {f"{p}_{a}": tuple((f, a) for f in parts[p]) for p, a in product(parts, axes)}
    return replace(
        untilted,
        strains={},
        centred=centred,
        remainders={f"remainder_{name}": terms for name, terms in centred.items()},
        moduli={modulus(*each): "" for each in product(parts, axes, axes)},
        stress=stress,
        invariants=(
            {modulus("along", a, a): 1.0 for a in axes},
            {modulus("across", a, a): 1 / (len(axes) - 1) for a in axes},
        ),
    )


FAMILIES = {"scalar": scalar, "elastic": elastic, "pseudo_acoustic": pseudo_acoustic}


def _hooke(c: Components, e: Components) -> Components:
    """Return the stresses of a VTI solid with moduli c and strains e, by Hooke's law."""
    lateral = [k for k in ("xx", "yy") if k in e]
    stress = {k: c[f"c{k}"] * e[k] for k in ("xy", "xz", "yz") if k in e}
    stress["zz"] = c["c33"] * e["zz"] + c["c13"] * total(e[k] for k in lateral)
    for k in lateral:
        from_other = total(c["c12"] * e[other] for other in lateral if other != k)
        stress[k] = c["c11"] * e[k] + from_other + c["c13"] * e["zz"]
    return stress


def _general_hooke(c: Components, e: Components, kinds: Mapping[str, str]) -> dict[str, Expression]:
    """Apply a whole stiffness matrix to some strains, given which component each of them is."""
    return {i: total(c[voigt_name(kinds[i], kinds[j])] * e[j] for j in kinds) for i in kinds}


def _voigt_moduli(kinds: Mapping[str, str]) -> dict[str, str]:
    """Return the moduli of that matrix, which lie on the nodes."""
    return {voigt_name(*pair): "" for pair in product(kinds.values(), repeat=2)}
