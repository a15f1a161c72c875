"""The models' energies written out for cvxpy, from sparse matrices that share no code with ours."""

from functools import reduce
from itertools import product

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

import napari_variational as nv

CONVEX = [
    nv.TV(15),
    nv.HighOrderTV(8, 6),
    nv.TotalLaplace(12),
    nv.BoundedHessian(10),
    nv.TVLaplace(10, 5),
    nv.TVHessian(10, 5),
    nv.CEP2(15, 20),
    nv.InfConv(15, 20),
    nv.TGV(15, 25),
    nv.TVHilbert(8),
]
"""One of each model with a squared data term."""


class Operators:
    def __init__(self, shape, spacing=None, periodic=False, mask=None):
        self.shape, self.periodic = shape, periodic
        self.spacing = spacing or (1,) * len(shape)
        self.valid = np.ones(np.prod(shape)) if mask is None else mask.ravel().astype(float)
        self.axes = range(len(shape))

    def shift(self, axis, step):
        """Reads the pixel ``step`` ahead, or zero beyond a reflecting border."""
        size = self.shape[axis]
        along = np.roll(np.eye(size), step, axis=1) if self.periodic else np.eye(size, k=step)
        factors = [along if a == axis else np.eye(n) for a, n in enumerate(self.shape)]
        return sparse.csr_array(reduce(sparse.kron, factors))

    def edges(self, axis):
        return self.valid * (self.shift(axis, 1) @ self.valid)

    def difference(self, axis, exists=None, step=1):
        """The difference of a field that is defined where ``exists`` is 1."""
        exists = self.valid if exists is None else exists
        both = sparse.diags_array(exists * (self.shift(axis, step) @ exists))
        identity = sparse.eye_array(len(exists))
        return step * both @ (self.shift(axis, step) - identity) / self.spacing[axis]

    def gradient(self):
        return [self.difference(a) for a in self.axes]

    def seconds(self):
        return [-d.T @ d for d in self.gradient()]

    def hessian(self):
        return [
            self.seconds()[a] if a == b else self.difference(b, self.edges(a)) @ self.difference(a)
            for a, b in product(self.axes, repeat=2)
        ]

    def strain(self, p):
        entries = []
        for a, b in product(self.axes, repeat=2):
            one, other = (self.difference(j, self.edges(i), -1) for i, j in ((a, b), (b, a)))
            exists = sparse.diags_array(1.0 * (abs(one).sum(axis=1) * abs(other).sum(axis=1) > 0))
            entries.append(exists @ (one @ p[a] + other @ p[b]) / 2)
        return entries


def penalty(model, ops, u, factors):
    def _norm(entries):
        """Each entry is pixels × samples; the norm runs over entries and samples."""
        return factors @ cp.norm(cp.hstack(entries), 2, axis=1)

    def norm(matrices, of=u):
        return _norm([matrix @ of for matrix in matrices])

    def each(matrices):
        return sum(norm([matrix]) for matrix in matrices)

    w, w2 = model.weight, getattr(model, "second_weight", None)
    gradient, laplacian, part = ops.gradient(), [sum(ops.seconds())], cp.Variable(u.shape)
    match model:
        case nv.TV() | nv.L1TV() | nv.TVHilbert():
            return w * (norm(gradient) if getattr(model, "isotropic", True) else each(gradient))
        case nv.HighOrderTV():
            return w * each(gradient) + w2 * each(ops.seconds())
        case nv.TotalLaplace():
            return w * norm(laplacian)
        case nv.BoundedHessian():
            return w * norm(ops.hessian())
        case nv.TVLaplace():
            return w * norm(gradient) + w2 * norm(laplacian)
        case nv.TVHessian():
            return w * norm(gradient) + w2 * norm(ops.hessian())
        case nv.CEP2():
            return w * norm(gradient, u - part) + w2 * norm(laplacian, part)
        case nv.InfConv():
            return w * norm(gradient, u - part) + w2 * norm(ops.hessian(), part)
    p = [cp.Variable(u.shape) for _ in ops.axes]
    departure = [gradient[a] @ u - sparse.diags_array(ops.edges(a)) @ p[a] for a in ops.axes]
    return w * _norm(departure) + w2 * _norm(ops.strain(p))


def _problem(model, image, spacing, mask, rgb, weight_map):
    shape = image.shape[:-1] if rgb else image.shape
    ops = Operators(shape, spacing, getattr(model, "boundary", "") == "periodic", mask)
    f = image.reshape(np.prod(shape), -1).astype(float)
    u = cp.Variable(f.shape)
    space, constraints = getattr(model, "space", "L2"), []
    if isinstance(model, nv.L1TV):
        data = cp.sum(cp.abs(u - f))
    elif space == "H":
        data = sum(cp.sum_squares(d @ (u - f)) for d in ops.gradient()) / 2
        constraints = [cp.sum(u - f, axis=0) == 0]
    elif space == "H-1":  # The least flow that carries f to u.
        flows = [cp.Variable(f.shape) for _ in ops.axes]
        data = sum(cp.sum_squares(flow) for flow in flows) / 2
        constraints = [u - f == sum(d.T @ g for d, g in zip(ops.gradient(), flows, strict=True))]
    else:
        data = cp.sum_squares(u - f) / 2
    factors = np.ones(len(f)) if weight_map is None else weight_map.ravel()
    return u, cp.Problem(cp.Minimize(data + penalty(model, ops, u, factors)), constraints)


def minimiser(model, image, spacing=None, mask=None, rgb=False, weight_map=None):
    u, problem = _problem(model, image, spacing, mask, rgb, weight_map)
    problem.solve(cp.CLARABEL)
    return u.value.reshape(image.shape)


def blur_matrix(psf, shape, mode):
    """SciPy's convolution, column by column."""
    points = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array(
        [ndimage.convolve(point, psf / psf.sum(), mode=mode).ravel() for point in points]
    ).T


def deblurred(model, image, psf, spacing=None, mask=None):
    """The minimiser with a blur in the data term, of which alone the mask takes pixels out."""
    periodic = getattr(model, "boundary", "") == "periodic"
    blur = sparse.csr_array(blur_matrix(psf, image.shape, "wrap" if periodic else "reflect"))
    u, rows = cp.Variable((image.size, 1)), slice(None) if mask is None else mask.ravel()
    data = cp.sum_squares(blur[rows] @ u - image.reshape(-1, 1)[rows]) / 2
    norms = penalty(model, Operators(image.shape, spacing, periodic), u, np.ones(image.size))
    cp.Problem(cp.Minimize(data + norms)).solve(cp.CLARABEL)
    return u.value.reshape(image.shape)


def energy(model, image, result, spacing=None, mask=None, rgb=False, weight_map=None):
    """The energy of a model that has no unknown besides the image."""
    u, problem = _problem(model, image, spacing, mask, rgb, weight_map)
    u.value = result.reshape(u.shape).astype(float)
    return problem.objective.value


def error(result, exact, image):
    """In the unit of ``tol``."""
    return np.linalg.norm(result - exact) / np.linalg.norm(image - exact)
