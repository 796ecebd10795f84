"""Moment tensors: their size, their nodal planes, their parts, and the angle between two.

A tensor is (mrr, mtt, mpp, mrt, mrp, mtp) in N m, with r up, t south and p east.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seistomo.survey.source import as_vector

Moment = Sequence[float] | np.ndarray

_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


@dataclass(frozen=True)
class Mechanism:
    """The description of a moment tensor that a catalogue gives.

    Parameters
    ----------
    magnitude : float
        The moment magnitude, Mw = (log10 M0 - 9.1) / 1.5, with M0 = sqrt(sum of Mij^2 / 2) in N m.
    planes : ((float, float, float), (float, float, float))
        The strike, dip and rake in degrees of both nodal planes, the steeper one first.
    isotropic, double_couple : float
        The tensor's isotropic part, which is negative for an implosion, and its double-couple
        part, as fractions (Vavrycuk, 2015). The rest is a compensated linear vector dipole.

    Examples
    --------
    >>> found = Mechanism.of(double_couple(30, 70, -100, magnitude=5.0))
    >>> round(found.magnitude, 2), np.round(found.planes[0]).tolist(), round(found.double_couple)
    (5.0, [30.0, 70.0, -100.0], 1)
    """

    magnitude: float
    planes: tuple[tuple[float, float, float], ...]
    isotropic: float
    double_couple: float

    @classmethod
    def of(cls, moment: Moment) -> Mechanism:
        """Describe a moment tensor.

        Parameters
        ----------
        moment : array_like, shape (6,)
            mrr, mtt, mpp, mrt, mrp and mtp, in N m.

        Returns
        -------
        Mechanism
            Its description.
        """
        moment = as_vector(moment, (6,), "moment", "a mechanism")
        (low, middle, high), (pressure, _, tension) = _principal_axes(moment)
        first, second = (tension + pressure) / np.sqrt(2), (tension - pressure) / np.sqrt(2)
        planes = sorted([_plane(first, second), _plane(second, first)], key=lambda p: -p[1])
        isotropic, dipole = (low + middle + high) / 3, 2 / 3 * abs(high + low - 2 * middle)
        couple = (high - low - abs(high + low - 2 * middle)) / 2
        whole = abs(isotropic) + dipole + couple
        magnitude = (np.log10(scalar_moment(moment)) - 9.1) / 1.5
        return cls(float(magnitude), tuple(planes), float(isotropic / whole), float(couple / whole))

    def __str__(self) -> str:
        angles = "/".join(f"{each:.0f}" for each in self.planes[0])
        return f"Mw {self.magnitude:.2f}, strike/dip/rake {angles}"


def double_couple(strike: float, dip: float, rake: float, magnitude: float) -> tuple[float, ...]:
    """Return the moment tensor M0 (s n' + n s') of slip s on a fault with the normal n.

    Parameters
    ----------
    strike, dip, rake : float
        The fault and the direction of its slip, in degrees, as Aki and Richards define them.
    magnitude : float
        The moment magnitude Mw.

    Returns
    -------
    tuple of float
        mrr, mtt, mpp, mrt, mrp and mtp, in N m.
    """
    along_strike, up_dip = _fault_axes(*np.radians([strike, dip]))
    slip = np.cos(np.radians(rake)) * along_strike + np.sin(np.radians(rake)) * up_dip
    couple = np.outer(slip, np.cross(along_strike, up_dip))
    return as_components(moment_of_magnitude(magnitude) * (couple + couple.T))


def kagan_angle(first: Moment, second: Moment) -> float:
    """Return the smallest rotation that takes one tensor's principal axes onto another's.

    Parameters
    ----------
    first, second : array_like, shape (6,)
        The two tensors.

    Returns
    -------
    float
        The angle in degrees, from 0 to 120 (Kagan, 1991).

    Examples
    --------
    >>> round(kagan_angle(double_couple(0, 90, 0, 5), double_couple(25, 90, 0, 6)))
    25
    """
    one, other = (_principal_axes(each)[1] for each in (first, second))
    cosines = np.vecdot(one * np.linalg.det(one), other * np.linalg.det(other))
    symmetries = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    return float(np.degrees(np.arccos(min(((symmetries @ cosines).max() - 1) / 2, 1))))


def scalar_moment(moment: Moment) -> float:
    """Return M0 = sqrt(sum of Mij^2 / 2)."""
    return float(np.linalg.norm(as_matrix(moment)) / np.sqrt(2))


def moment_of_magnitude(magnitude: float) -> float:
    """Return the scalar moment in N m of a moment magnitude."""
    return 10 ** (1.5 * magnitude + 9.1)


def as_matrix(moment: Moment) -> np.ndarray:
    """Return a tensor as a symmetric matrix."""
    return np.asarray(moment, float)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def as_components(matrix: np.ndarray) -> tuple[float, ...]:
    """Return the six components of a symmetric matrix."""
    return tuple(matrix[_ROWS, _COLUMNS].tolist())


def _principal_axes(moment: Moment) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending eigenvalues, and a row for each eigenvector."""
    values, vectors = np.linalg.eigh(as_matrix(moment))
    return values, vectors.T


def _fault_axes(strike: float, dip: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit vectors along the strike and up the dip, given in radians."""
    along_strike = np.array([0, -np.cos(strike), np.sin(strike)])
    up_dip = np.array([np.sin(dip), -np.cos(dip) * np.sin(strike), -np.cos(dip) * np.cos(strike)])
    return along_strike, up_dip


def _plane(normal: np.ndarray, slip: np.ndarray) -> tuple[float, float, float]:
    """Return the strike, dip and rake in degrees of a fault with this normal and slip."""
    normal, slip = (normal, slip) if normal[0] >= 0 else (-normal, -slip)
    strike, dip = np.arctan2(normal[1], normal[2]), np.arccos(min(normal[0], 1))
    along_strike, up_dip = _fault_axes(strike, dip)
    rake = np.arctan2(slip @ up_dip, slip @ along_strike)
    return float(np.degrees(strike) % 360), float(np.degrees(dip)), float(np.degrees(rake))
