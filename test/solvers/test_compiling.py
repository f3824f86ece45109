import subprocess
import sys

import pytest
from examples import cart

from cctmpc_ros.control import _setting

SCRIPT = """
from cctmpc_ros.solvers.structured.compiling import load_or_compile
from cctmpc_ros.solvers.structured.lanes import entry_point

@entry_point
def double(x):
    return 2 * x

load_or_compile(double, lambda: print(double(21)))
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.slow
def test_a_cache_file_that_a_power_cut_emptied_is_made_again(tmp_path, monkeypatch, suffix):
    def run():
        result = subprocess.run([sys.executable, script], capture_output=True, text=True)
        assert result.stdout == "42\n", result.stderr
        return result.stderr

    (script := tmp_path / "kernel.py").write_text(SCRIPT)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert "damaged" in run()
    assert run() == ""


def test_a_controller_sets_up_only_the_solver_that_it_uses(monkeypatch):
    made, make = [], _setting.make_solver
    monkeypatch.setattr(_setting, "make_solver", lambda *a: made.append(a[0]) or make(*a))
    scenario = cart(cost__input_price={"samples": [1, -1]})
    assert scenario.build_controller().step([0, 0]).guaranteed
    assert made == ["piqp"]
