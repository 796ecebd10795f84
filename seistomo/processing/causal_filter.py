"""Undoing the delay that a causal band-pass has left in recordings that were processed earlier."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import fft

from seistomo._base.linear import padded_length
from seistomo._base.signals import Band
from seistomo.processing.known_geometry import AssignedRecording


@dataclass(frozen=True)
class CausalFilter:
    """A Butterworth band-pass with `corners` poles at each end, run forward `passes` times."""

    band: Band
    corners: int = 4
    passes: int = 1

    @property
    def delay(self) -> float:
        """The group delay in the middle of the band, in seconds."""
        frequencies = np.sqrt(np.prod(self.band)) * np.array([0.999, 1.001])
        earlier, later = self._phase_factors(frequencies)
        return float(np.angle(earlier / later) / (2 * np.pi * np.ptp(frequencies)))

    def undone(self, each: AssignedRecording) -> AssignedRecording:
        """Return a recording without the filter's phase, and without the end that is left empty."""
        samples, interval = each.recording.samples, each.recording.interval
        padded = padded_length(len(samples))
        factors = self._phase_factors(fft.rfftfreq(padded, interval))
        kept = max(len(samples) - round(self.delay / interval), 2)
        restored = fft.irfft(fft.rfft(samples, padded) / factors, padded)[:kept]
        return replace(each, recording=replace(each.recording, samples=restored))

    def _phase_factors(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the response over its magnitude. An analogue filter stands for a digital one."""
        design = scipy.signal.butter(self.corners, self.band, "bandpass", True, "zpk")
        return np.exp(1j * self.passes * np.angle(scipy.signal.freqs_zpk(*design, frequencies)[1]))
