"""The dual-metal device by finite volumes in two dimensions, with lengths in nm, at 300 K."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

SET_BACK = 3
BUILT_IN = 0.8929
SUBSTRATE_WORK_FUNCTION = 4.9076


def surface_minima(length, l1, tsi, tox, tbox, trsd, second_metal, vg, vd):
    """The least front and back potentials. The film's 1e15 acceptors, under 2 mV, are left out."""
    beyond = SET_BACK + np.geomspace(0.5, 600, 25)
    x = np.r_[-beyond[::-1], np.arange(-SET_BACK, length + SET_BACK + 0.1, 0.5), length + beyond]
    buried = np.linspace(tsi + 5, tsi + tbox, 90)
    y = np.unique(np.r_[np.arange(-tox, tsi + 5, 0.5), buried, tsi + trsd])
    along, down = np.meshgrid(x, y, indexing="ij")

    volts = np.full(along.shape, np.nan)
    volts[:, -1] = 0
    gate = (down == -tox) & (along >= 0) & (along <= length)
    volts[gate] = vg + SUBSTRATE_WORK_FUNCTION - np.where(along[gate] <= l1, 4.8, second_metal)
    for inward, level in ((along, BUILT_IN), (length - along, BUILT_IN + vd)):
        recess = (inward <= -SET_BACK) & (down <= tsi + trsd)
        volts[(down >= 0) & (recess | (inward <= 0) & (down <= tsi))] = level

    matrix, volts = _laplacian(x, y, length, tsi), volts.ravel()
    free = np.isnan(volts)
    volts[free] = spsolve(matrix[free][:, free].tocsc(), -matrix[free][:, ~free] @ volts[~free])
    channel = volts.reshape(along.shape)[(x > 0) & (x < length)]
    return channel[:, np.searchsorted(y, [0, tsi])].min(axis=0)


def _laplacian(x, y, length, tsi):
    along, down = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    permittivity = np.where((down > 0) & (down < tsi), 11.7, 3.9)
    permittivity[(down < 0) & ((along < 0) | (along > length))] = 1e-9  # nothing beside the gate
    cells, dx, dy = np.pad(permittivity, 1), np.pad(np.diff(x), 1)[:, None], np.pad(np.diff(y), 1)
    in_x = (cells[1:-1, :-1] * dy[:-1] + cells[1:-1, 1:] * dy[1:]) / dx[1:-1]
    in_y = (cells[:-1, 1:-1] * dx[:-1] + cells[1:, 1:-1] * dx[1:]) / dy[1:-1]
    node = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    starts = np.r_[node[:-1].ravel(), node[:, :-1].ravel()]
    ends = np.r_[node[1:].ravel(), node[:, 1:].ravel()]
    weights = np.r_[in_x.ravel(), in_y.ravel()]
    links = sparse.coo_array((weights, (starts, ends)), shape=(node.size, node.size))
    links = links + links.T
    return (sparse.diags_array(links.sum(axis=1)) - links).tocsr()
