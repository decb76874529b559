"""Runs that begin alike compute that beginning once, and go on from copies of the `Fusion`."""

import hashlib
import io
import pickle

import numpy as np

from fusion_ros import Fusion
from fusion_ros.fusion import Estimates
from fusion_ros.settings import values_of

WHOLE = np.inf  # as `shared_s`, for a run that several tests compare with
KEPT = 12  # a start for each filter, twice over
_starts = {}


def feed(settings, name, samples, shared_s=0.0, before=()):
    """A `Fusion` that was fed the frames of `before` and then `samples`, and its estimates.

    The first `shared_s` are not run again if the very same samples and settings were lately run.
    So share nothing under a monkeypatch, nor between two runs that are to prove repeatable.
    """
    if not shared_s:
        fusion = Fusion(settings, name)
        for item in before:
            fusion.feed(item)
        return fusion, fusion.feed(samples)
    elapsed_s = (np.maximum.accumulate(samples.stamp_ns) - samples.stamp_ns[0]) / 1e9
    shared = np.searchsorted(elapsed_s, shared_s)
    start = samples[:shared]
    digest = hashlib.sha256(start.stamp_ns.tobytes() + start.rows.tobytes()).digest()
    key = repr((values_of(settings), before)), name, digest
    _starts[key] = _starts.pop(key, None) or _pickled(feed(settings, name, start, before=before))
    if len(_starts) > KEPT:
        del _starts[next(iter(_starts))]
    fusion, estimates = pickle.loads(_starts[key])
    if shared < len(samples):
        estimates = Estimates.concatenate([estimates, fusion.feed(samples[shared:])])
    return fusion, estimates


def _pickled(value):
    file = io.BytesIO()
    _ViewPickler(file, pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()


class _ViewPickler(pickle.Pickler):
    """With numba, parts of a `Fusion` are views of one record. Plain pickle would part them."""

    def reducer_override(self, item):
        if not isinstance(item, np.ndarray | np.void):
            return NotImplemented
        owner = item
        while isinstance(owner.base, np.ndarray | np.void):
            owner = owner.base
        if owner is item or owner.dtype.names is None:
            return NotImplemented
        is_record = isinstance(item, np.void)
        view = np.frombuffer(item, item.dtype) if is_record else item
        offset = view.ctypes.data - owner.ctypes.data
        layout = view.shape, item.dtype, owner, offset, view.strides
        return _view, (layout, None if is_record else type(item))


def _view(layout, kind):
    array = np.ndarray(*layout)
    return array.view(kind) if kind else array.view(np.recarray)[0]
