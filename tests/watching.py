"""Seeing what other processes do, from the files that they write."""

import hashlib
import os
import time

import pytest


def wait_for(condition, seconds=180):
    """The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail("what the test waits for does not happen")
        time.sleep(0.005)


def lines(file, holding=""):
    every = file.read_text().splitlines() if file.exists() else []
    return [line for line in every if holding in line]


def witnessed(file, then=None):
    """The waveform misfit, which is taken between a source's forward run and its adjoint.

    It adds a line to the file, with a hash of the synthetics, the process and any SLURM job, and
    calls `then` with the number of lines. It reaches workers by value.
    """

    def misfit(synthetic, observed, interval):
        simulation = hashlib.sha256(synthetic.tobytes() + observed.tobytes()).hexdigest()
        with file.open("a") as notes:
            print(simulation, os.getpid(), os.environ.get("SLURM_JOB_ID"), file=notes)
        if then:
            then(file.read_text().count("\n"))
        residual = synthetic - observed
        return 0.5 * (residual**2).sum() * interval, residual * interval

    return misfit
