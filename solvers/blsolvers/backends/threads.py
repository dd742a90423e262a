"""One BLAS thread everywhere: more only slow these small solves, and change how sums round."""

import os
from functools import cache
from typing import Any

import casadi as ca
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi's wheel has its own OpenBLAS, under a name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _libraries() -> Any:
    threadpoolctl.register(_CasadiBlas)
    ca.has_nlpsol("ipopt")  # loads it
    return threadpoolctl.ThreadpoolController()


def one_thread() -> Any:
    """A context manager."""
    return _libraries().limit(limits=1)


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # only Linux has it
    return len(affinity(0)) if affinity else os.cpu_count() or 1
