"""Measurements that are fast transforms, and are never stored as a matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, checked, flat, numbers, working_type
from ._options import call


class Operator:
    # Masks × height × width, and the number of measurements in all.
    _masks: Array
    _count: int

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix that it stands for."""
        return self._count, self._masks.shape[1] * self._masks.shape[2]

    def __matmul__(self, x: ArrayLike) -> Array:
        """The flat product with a signal, which may have a mask's shape."""
        data = {"masks": self._masks, "x": flat("x", x, self._masks.dtype)}
        product: Array = call("Operator", self._masks.dtype, data, "apply", {})["value"]
        return product

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._masks)} masks, {self.shape[0]} × {self.shape[1]}>"


class Hadamard(Operator):
    """Multiplies a real signal by each row of ``masks``, which hold 1 and -1, and takes the Walsh–Hadamard transform.

    A length that is no power of two is padded with zeros.

    >>> Hadamard([[1, 1], [1, -1]]) @ [3.0, 1.0]
    array([4., 2., 2., 4.])
    """

    def __init__(self, masks: ArrayLike) -> None:
        self._masks = checked("masks", masks, 2)[:, None]
        self._count = len(self._masks) << max(self._masks.shape[2] - 1, 0).bit_length()


class CodedDiffraction(Operator):
    """Multiplies a complex signal or image by each of the ``masks``, and takes NumPy's ``fft`` or ``fft2`` of that.

    >>> import sharpopt
    >>> rng = np.random.default_rng(0)
    >>> image, masks = rng.random((16, 16)), np.exp(2j * np.pi * rng.random((4, 16, 16)))
    >>> problem = sharpopt.PhaseRetrieval(CodedDiffraction(masks), np.abs(np.fft.fft2(masks * image)) ** 2)
    >>> problem.distance(problem.solve().point, image) < 1e-8
    True
    """

    def __init__(self, masks: ArrayLike) -> None:
        stack = numbers("masks", masks)
        dtype = np.result_type(working_type(stack), np.complex64)
        self._masks = checked("masks", stack[:, None] if stack.ndim == 2 else stack, 3, dtype)
        self._count = self._masks.size
