import pytest
from peer import Peer

from cctmpc_ros.ros.launching.processes import private_domain
from cctmpc_ros.ros.spin import ros_context


@pytest.fixture
def peer(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros"))
    with private_domain(), ros_context():
        peer = Peer(tmp_path)
        try:
            yield peer
        finally:
            peer.close()
    assert "Traceback" not in peer.log
    assert "incompatible QoS" not in peer.log
