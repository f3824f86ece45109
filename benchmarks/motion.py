"""How well each rig moves, beside a Kalman filter with an LQR that is tuned anew for each trial."""

from itertools import product

from benchmarks.common import print_table
from benchmarks.plain import Tuning
from benchmarks.trials import RIGS, Trials
from cctmpc_ros.scenario import load_scenario

_LAP = 2.0  # seconds
_SIZES, _DAMPINGS, _PUSHES = (0.1, 0.2, 0.4, 0.8), (0.12, 0.25), (2, 10)  # sizes are of the plate


def run() -> None:
    rows = []
    for name, source in RIGS.items():
        ours = Trials(load_scenario(source))
        plains = [
            Trials(ours.scenario, Tuning(size * ours.edge, damping, push))
            for size, damping, push in product(_SIZES, _DAMPINGS, _PUSHES)
        ]
        steps = {plain: plain.step_time() for plain in plains}
        quickest, shove, radius = min(steps, key=steps.__getitem__), 0.0, ours.edge / 4
        for plain in plains:
            if plain.run([0, 0], 3, shove + 0.01).inside:
                shove = max(shove, plain.largest_shove())
            if plain.follows(radius + 0.02 * ours.edge, _LAP):
                radius = max(radius, plain.largest_circle(_LAP))
        circles = 1e3 * ours.largest_circle(_LAP), 1e3 * radius
        offsets = [1e3 * each.offset() for each in (ours, quickest)]
        times = ours.step_time(), steps[quickest]
        rows.append([name, *circles, *offsets, *times, ours.largest_shove(), shove])
    measures = f"Circle in {_LAP:g} s (mm)", "Offset (mm)", "Step (s)", "Shove (m/s)"
    print_table(["Rig", *(title for each in measures for title in (each, "Plain"))], rows)
