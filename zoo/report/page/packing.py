"""Arrays as short JSON. scripts/unpack.js is the inverse."""

import base64
from itertools import pairwise
from typing import Any

import numpy as np


def pack(array: Any) -> Any:
    """What `json.dumps` should write for a NumPy value.

    A number is the upper three bytes of a float32, so four characters: whole numbers are exact up to 65,536, others
    good to five digits, and a wild value costs its neighbours nothing. Times are runs of equal steps, in seconds.
    """
    if isinstance(array, np.generic):
        return array.item()
    if array.ndim > 1:
        return list(array)
    if array.dtype.kind == "M":
        steps = array.astype("datetime64[s]").astype(np.int64)
        steps[1:] -= steps[:-1].copy()
        edges = [0, *((steps[1:] != steps[:-1]).nonzero()[0] + 1).tolist(), len(steps)]
        return {"$times": [[int(steps[first]), end - first] for first, end in pairwise(edges) if end > first]}
    largest = 1e38  # rounding stays within a float32
    floats = np.where(np.isfinite(array), array.astype(float).clip(-largest, largest), np.nan).astype(np.float32)
    rounded = (floats.view(np.uint32) + 128).astype(">u4")
    return {"$numbers": base64.b64encode(rounded.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()).decode()}


def plain(array: Any) -> Any:
    """Likewise, but as the lists that need no unpacking."""
    if array.dtype.kind == "M":
        return array.astype(str).tolist()
    return np.where(np.isfinite(array), array, np.array(None)).tolist()
