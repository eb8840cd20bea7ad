"""Trace a radio map with Sionna RT 2. Usage: python trace.py [OUT.npz]

This made the scenario `munich`. It needs only `sionna-rt` and SciPy, so it may run in an environment of its
own. For your own city, change the scene and the constants.
"""

import sys

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.ndimage import label
from sionna import rt

import mitsuba as mi  # isort: skip (Sionna RT chooses its variant)

SIDE_M, CELL_M, NUM_APS = 400, 4, 32
UE_HEIGHT_M, AP_HEIGHT_M = 1.5, 8.0

scene = rt.load_scene(rt.scene.munich)  # or the path of your own scene's XML file
scene.frequency = 3.5e9
scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")


def trace(ap_xy, height_m):
    """One AP's radio map at this height."""
    scene.add(rt.Transmitter("ap", [*map(float, ap_xy), AP_HEIGHT_M]))
    plane = {
        "center": [0, 0, height_m],
        "orientation": [0, 0, 0],
        "size": [SIDE_M] * 2,
        "cell_size": [CELL_M] * 2,
    }
    rays = {"samples_per_tx": 10**6, "max_depth": 5, "diffraction": True, "refraction": False}
    radio_map = rt.RadioMapSolver()(scene, **plane, **rays)
    scene.remove("ap")
    return radio_map


centres = trace((0, 0), UE_HEIGHT_M).cell_centers.numpy()

# The streets are the largest connected part of the cells from which a ray upwards meets no roof.
upwards = mi.Ray3f(mi.Point3f(centres.reshape(-1, 3).T), mi.Vector3f(0, 0, 1))
parts, _ = label(~scene.mi_scene.ray_test(upwards).numpy().reshape(centres.shape[:2]))
outdoor = parts == np.bincount(parts[parts > 0]).argmax()

# Each AP stands in the street cell nearest to the middle of its share of the streets.
streets = centres[outdoor][:, :2]
middles, _ = kmeans2(streets.astype(float), NUM_APS, iter=100, minit="++", rng=0)
ap_cells = np.argwhere(outdoor)[np.linalg.norm(streets - middles[:, None], axis=-1).argmin(1)]
ap_xy = centres[*ap_cells.T, :2]

path_gain, beta_ap = [], []
for number, xy in enumerate(ap_xy, 1):
    path_gain.append(trace(xy, UE_HEIGHT_M).path_gain.numpy()[0])
    # A plane through the AP itself would miss its level rays, so the other APs are read a metre lower.
    beta_ap.append(trace(xy, AP_HEIGHT_M - 1).path_gain.numpy()[0][*ap_cells.T])
    print(f"AP {number} of {NUM_APS}", flush=True)
beta_ap = (np.array(beta_ap) + np.transpose(beta_ap)) / 2 * (1 - np.eye(NUM_APS))  # channels are reciprocal

arrays = {
    "path_gain": path_gain,
    "cell_centers": centres,
    "ap_xy": ap_xy,
    "outdoor": outdoor,
    "beta_ap": beta_ap,
}
np.savez_compressed(sys.argv[1] if len(sys.argv) > 1 else "city.npz", **arrays)
