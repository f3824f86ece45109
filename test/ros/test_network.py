import os
import shutil

import pytest
from examples import ROOT


@pytest.mark.slow
@pytest.mark.skipif(
    os.geteuid() != 0 or not (shutil.which("ip") and shutil.which("nft")),
    reason="two network namespaces need root, iproute2 and nftables",
)
def test_a_lossy_link_delivers_no_old_command(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.chdir(ROOT)
    from benchmarks.network import measure

    ticks, delivered, oldest, violations = measure("ball_plate_rig", 12)
    assert delivered > 0.8 * ticks > 80
    assert oldest <= 2
    assert violations == 0
