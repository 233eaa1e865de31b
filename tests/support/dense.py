"""Operators as explicit matrices, made without clearhub."""

import math

import numpy as np
from scipy import ndimage

import clearhub


def differences(shape, axis):
    basis = np.eye(math.prod(shape)).reshape(-1, *shape)
    last = np.take(basis, [-1], axis + 1)
    return np.diff(basis, axis=axis + 1, append=last).reshape(len(basis), -1).T


def gradient(shape):
    return np.vstack([differences(shape, axis) for axis in range(len(shape))])


def operator(kind, shape):
    """Give clearhub's operator and its matrix."""
    rng, size = np.random.default_rng(5), math.prod(shape)
    if kind == "identity":
        return None, np.eye(size)
    if kind == "mask":
        known = rng.random(shape) < 0.65
        return clearhub.Mask(known), np.diag(known.ravel().astype(float))
    if kind == "blur":
        kernel = np.outer([1, 3, 1], [1, 3, 1]) / 25
        columns = [ndimage.convolve(e.reshape(shape), kernel).ravel() for e in np.eye(size)]
        return clearhub.Blur(kernel), np.array(columns).T
    matrix = rng.standard_normal((size * 2 // 3, size)) / math.sqrt(size)
    return clearhub.Matrix(matrix, shape), matrix


def observe(matrix, clean, sigma=20):
    y = matrix @ clean.ravel() + sigma * np.random.default_rng(1).standard_normal(len(matrix))
    y = y * matrix.any(axis=1)
    return y.reshape(clean.shape) if y.size == clean.size else y
