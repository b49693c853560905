#!/usr/bin/env python3
"""Writes the benchmark's plume as a MODFLOW 6 simulation: make_plume.py FOLDER. It needs flopy."""

import sys

import numpy as np
from flopy import mf6

n = 120
width = 1000 / n
rows, columns = np.indices((n, n))
x, y = (columns + 0.5) * width, (n - rows - 0.5) * width
head = -(x + y) / np.sqrt(2)
variance = 900 + width**2 / 12
grid = {"nrow": n, "ncol": n, "delr": width, "delc": width, "top": 1, "botm": 0}

simulation = mf6.MFSimulation(sim_ws=sys.argv[1])
mf6.ModflowTdis(simulation, perioddata=[(700, 1320, 1)])
flow = mf6.ModflowGwf(simulation, modelname="flow")
mf6.ModflowGwfdis(flow, **grid)
mf6.ModflowGwfnpf(flow, k=0.25)
mf6.ModflowGwfic(flow, strt=head)
edge = np.argwhere((rows % (n - 1) == 0) | (columns % (n - 1) == 0))
mf6.ModflowGwfchd(flow, stress_period_data=[((0, i, j), head[i, j]) for i, j in edge])

solute = mf6.ModflowGwt(simulation, modelname="c")
mf6.ModflowGwtdis(solute, **grid)
mf6.ModflowGwtic(solute, strt=900 / variance * np.exp(-((x - 250) ** 2 + (y - 250) ** 2) / (2 * variance)))
mf6.ModflowGwtadv(solute, scheme="utvd")
mf6.ModflowGwtdsp(solute, alh=2, ath1=0.2)
mf6.ModflowGwtmst(solute, porosity=0.25)
mf6.ModflowGwtssm(solute)
mf6.ModflowGwtoc(solute, concentration_filerecord="c.ucn", saverecord=[("concentration", "last")])
mf6.ModflowGwfgwt(simulation, exgtype="GWF6-GWT6", exgmnamea="flow", exgmnameb="c")
for model, method in ((flow, "cg"), (solute, "bicgstab")):
    closures = {"outer_dvclose": 1e-5, "inner_dvclose": 1e-6, "outer_maximum": 100}
    solver = mf6.ModflowIms(simulation, linear_acceleration=method, filename=f"{model.name}.ims", **closures)
    simulation.register_ims_package(solver, [model.name])
simulation.write_simulation(silent=True)
