r"""
Rain maps in longitude and latitude
===================================

Five forecasts put a storm in slightly different places, and one of them is far off. Their mean has
five weak storms, and their median has one. This needs the extra ``maps``.
"""

# %%
# The forecasts are one NetCDF file. Its latitudes rise, and its values are packed into integers.
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray

import pdemedian as pm

lon = xarray.DataArray(np.linspace(4, 12, 81), dims="lon", attrs={"units": "degrees_east"})
lat = xarray.DataArray(np.linspace(50, 54, 41), dims="lat", attrs={"units": "degrees_north"})
eyes = [(6.0, 51.6), (6.9, 52.1), (6.3, 52.5), (6.8, 51.4), (10.5, 53.0)]
storms = [20 * np.exp(-(((lat - y) / 0.3) ** 2) - ((lon - x) / 0.5) ** 2) for x, y in eyes]
rain = xarray.concat(storms, "member").assign_coords(member=list("ABCDE"), lat=lat, lon=lon)
rain.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
Path("out").mkdir(exist_ok=True)
rain.rename("rain").to_netcdf("out/forecasts.nc")

# %%
# ``--stack`` makes a sample of each forecast. Distances are in metres on the ground.
command = "pdemedian solve out/forecasts.nc --stack --accuracy 0.02 -o out/rain --overwrite -q"
subprocess.run([sys.executable, "-m", *command.split()], check=True)
summary = pm.load("out/rain").summary
assert summary["guaranteed"]
for name, metres in zip(summary["names"], summary["distances"], strict=True):
    print(f"forecast {name} is {metres / 1000:.0f} km from the median")

# %%
# The median is a NetCDF file with the same coordinates, so it opens on top of the forecasts.
median = xarray.load_dataarray("out/rain/median_pixels.nc")
figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
for axes, title, field in zip(
    panels, ("mean", "median"), (rain.mean("member"), median), strict=True
):
    field.plot(ax=axes, cmap="Blues", add_colorbar=False)
    for forecast in rain:
        forecast.plot.contour(ax=axes, levels=[10], colors="tab:orange", linewidths=0.8)
    axes.set(title=title, aspect=1 / np.cos(np.radians(52)))
figure.savefig("out/rain_maps.png")
