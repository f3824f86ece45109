"""Draw escape.png: ``./run python docs/make_figure.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cctmpc_ros.model import Signals
from cctmpc_ros.plotting import style
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation.loop import run_loop
from cctmpc_ros.simulation.plants import make_plant

scenario = load_scenario("ball_plate_servo", {"reference": {"shape": "point", "center": [-0.1, 0]}})
tick, edge = scenario.system.sample_time, 1e3 * scenario.system.state_set.extent[1][0]
changes = {75: Signals(np.array([[0.3, 0]]))}
loop = run_loop(scenario.build_controller(), make_plant(scenario), np.zeros(6), 150, changes)
steps, _, states = zip(*list(loop)[70:], strict=True)
times, places = tick * np.arange(len(steps)), 1e3 * np.array(states)[:, 0]
acts = np.flatnonzero([step.overridden for step in steps])
shown = acts[places[acts] > 0][0]
escape = steps[shown].escape
assert escape is not None
centers, margins = 1e3 * escape.states[:-1, 0], 1e3 * escape.margins[:-1, 0]
ahead = times[shown] + tick * (escape.tick - steps[shown].tick + np.arange(len(centers)))

figure = Figure(figsize=(7, 3.4), layout="constrained", dpi=110)
axes = figure.subplots()
axes.axhspan(edge, edge + 25, color=style.FORBIDDEN, label="off the plate")
axes.plot(times, places, color=style.STATE, label="ball")
axes.plot(times[acts], places[acts], ".", color=style.GUARD, label="the guard acts")
axes.plot(ahead, centers, color=style.GUARD, label="one escape")
band = {"color": style.GUARD, "alpha": 0.2, "linewidth": 0, "label": "its margins"}
axes.fill_between(ahead, centers - margins, centers + margins, **band)
axes.set(xlabel="time (s)", ylabel="x (mm)", xlim=(0, times[-1]), ylim=(-115, edge + 25))
axes.legend(loc="lower right", frameon=False, ncols=2)
figure.savefig(Path(__file__).with_name("escape.png"))
