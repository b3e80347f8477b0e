"""Which coordinates of a grid run across and up a map."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hadframe.errors import HadframeError, nearest

_EASTWARD = ("lon", "longitude", "x")
"""A dimension of one of these names runs across the map, even if it comes first."""


class MapAxis(NamedTuple):
    """A coordinate's name and its place for each cell. Text is placed at 0, 1, ... and labelled."""

    name: str
    places: xr.DataArray
    labels: list[str] | None = None


def _names(estimate: xr.DataArray, x: str | None, y: str | None) -> tuple[str, str]:
    """Check the coordinates that were given, and take a dimension for each that was not."""
    known = [*estimate.dims, *(name for name, one in estimate.coords.items() if one.ndim)]
    free = [str(dim) for dim in estimate.dims]
    for name in (name for name in (x, y) if name is not None):
        if name not in known:
            raise HadframeError(
                f"The map has no coordinate {name!r}. {nearest(name, dict.fromkeys(known))} A "
                "variable of the Dataset must be made one before the fit, with ds.set_coords()."
            )
        free = [dim for dim in free if dim not in estimate[name].dims]
    if x is None and y is None:
        first, second = free
        is_eastward = first.lower() in _EASTWARD or estimate[first].attrs.get("axis") == "X"
        return (first, second) if is_eastward else (second, first)
    if x is not None and y is not None and x != y and not free:
        return x, y
    if (x is None or y is None) and free:
        return x or free[0], y or free[0]
    raise HadframeError(
        f"Give x= and y= two coordinates that together span the dimensions {estimate.dims}."
    )


def _axis(coordinate: xr.DataArray, *, is_grid: bool) -> MapAxis:
    """Place the cells along one coordinate, or refuse one that gives them no edges."""
    name = str(coordinate.name)
    values = coordinate.to_numpy()
    is_scale = values.dtype.kind in "iufM"
    if (is_scale and not np.isfinite(values).all()) or (values.ndim > 1 and not is_scale):
        raise HadframeError(
            f"{name} does not give every cell a place. Fill it with numbers before the fit, or "
            "give x= and y= other coordinates."
        )
    if values.ndim > 1:
        return MapAxis(name, coordinate)
    if is_scale and ((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()):
        # Unsigned integers would wrap around in the differences of a descending coordinate.
        return MapAxis(name, coordinate if values.dtype.kind == "M" else coordinate.astype(float))
    if is_scale and is_grid:
        raise HadframeError(
            f"{name} is out of order or repeats, so its cells have no edges. Before the fit, use "
            f"ds.sortby({name!r}). If it is a longitude that crosses 180°, first take it modulo "
            "360."
        )
    places = xr.DataArray(np.arange(len(values)), dims=coordinate.dims, attrs=coordinate.attrs)
    labels = [str(label).removesuffix(" 00:00:00") for label in coordinate.to_index()]
    return MapAxis(name, places, labels)


def map_axes(
    estimate: xr.DataArray, x: str | None, y: str | None, *, is_grid: bool
) -> tuple[MapAxis, MapAxis]:
    """Return the axis that runs across, and the one that runs up."""
    across, up = _names(estimate, x, y)
    return _axis(estimate[across], is_grid=is_grid), _axis(estimate[up], is_grid=is_grid)
