"""Weighted sums of large vectors, accumulated in place."""

import numpy as np


def add_product(out: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> None:
    """Add ``weights @ vectors`` to the contiguous ``out`` with no temporary of its size."""
    from scipy.linalg.blas import get_blas_funcs

    if out.size and len(vectors):
        multiply = get_blas_funcs("gemm", dtype=out.dtype)
        multiply(1.0, vectors.T, weights.T, beta=1.0, c=out.T, overwrite_c=True)
