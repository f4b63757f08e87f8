"""Write a Scan to netCDF or CSV."""

from ._files import PathLike
from ._scan import Scan


def save(scan: Scan, path: PathLike) -> None:
    """Write the scan as netCDF."""
    import xarray

    coordinates = [(axis.name, axis.values, {"units": axis.unit}) for axis in scan.axes]
    array = xarray.DataArray(scan.values, coordinates, name=scan.name, attrs={"units": scan.unit})
    array.to_dataset().assign_attrs(spingym_format=1).to_netcdf(path, engine="h5netcdf")
