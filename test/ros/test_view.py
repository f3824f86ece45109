"""The live page in a real browser, and its server's guards, on running nodes."""

import asyncio
import json
import signal
import time
from contextlib import suppress

import aiohttp
import numpy as np
import pytest
from browser import address, await_verdict, frames_of, opened, start_demo, start_view
from cctmpc_ros.msg import PeriodicReference
from peer import SLOW_CART


@pytest.mark.slow
def test_a_drawn_path_is_followed_and_a_bump_takes_the_guarantee_for_a_while(peer):
    demo = start_demo(peer, "ball_plate_camera")
    with opened(address(peer)) as page:
        frames = frames_of(page)
        # A small loop low on the left, far from the scenario's circle about the middle.
        box = page.locator("#plane").bounding_box()
        for k, angle in enumerate(np.linspace(0, 2 * np.pi, 40)):
            page.mouse.move(
                box["x"] + box["width"] * 0.5 + 30 * np.cos(angle),
                box["y"] + box["height"] * 0.6 + 30 * np.sin(angle),
            )
            if not k:
                page.mouse.down()
        page.mouse.up()
        page.fill("#period", "5")
        page.click("#send")
        page.wait_for_selector("#answer:text('Accepted, with a period of 5 s')")
        page.wait_for_timeout(11_000)
        rows = [row for frame in frames for row in frame.get("rows", [])][-100:]
        ball, path = (
            np.array([row["values"] for row in rows])[:, [0, 4]],
            np.array([row["reference"] for row in rows]),
        )
        assert path.mean(axis=0).max() < -0.03
        assert np.ptp(path, axis=0) == pytest.approx(0.09, abs=0.02)
        assert np.abs(ball - path).max() < 0.01
        assert len(frames[-1]["drawing"]["escape"]) == 13
        assert page.is_visible("#escape")

        await_verdict(page, "guaranteed")
        page.click("#bump")
        page.wait_for_selector("#banner[data-verdict=lost] #why:text('did not fit the model')")
        await_verdict(page, "guaranteed")
        page.click("#stall")
        page.wait_for_selector("#banner[data-verdict=guaranteed] #why:text('the solver is late')")
    demo.send_signal(signal.SIGINT)
    peer.wait(lambda: demo.poll() is not None)
    assert (
        json.loads((peer.folder / "out" / "summary.json").read_text())["constraint_violations"] == 0
    )


@pytest.mark.slow
def test_names_stay_text_and_the_page_outlives_the_controller(peer):
    name = "<img src=x onerror=alert(1)>"
    peer.cart.write_text(SLOW_CART.replace("[position,", f"['{name}',"))
    peer.closed_loop(speed=10)
    start_view(peer)
    with opened(address(peer), 390, 800) as page:
        await_verdict(page, "guaranteed")
        assert page.locator("figcaption span").first.text_content() == name
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        peer.interrupt(peer.processes[0])
        await_verdict(page, "silent")
        peer.interrupt(peer.processes[1])
        peer.closed_loop(speed=50, scenario="ball_plate")
        page.wait_for_selector("#name:text-is('ball_plate')")
        await_verdict(page, "guaranteed")
        assert page.locator("figure").count() == 10


def test_the_server_refuses_strangers_floods_and_faults_on_a_real_plant(peer):
    references = peer.listen(PeriodicReference, "reference")
    peer.start("controller")
    view = start_view(peer)
    url = address(peer).replace("localhost", "127.0.0.1")
    # The page's publisher keeps nothing for a listener that it has not yet found.
    peer.wait(lambda: peer.node.count_publishers("reference") and "configured for" in peer.log)
    path = {"type": "path", "plane": [0, 1], "points": [[0.2, 0], [-0.2, 0.1]], "period": 8}

    async def ask(live, request):
        await live.send_str(request if isinstance(request, str) else json.dumps(request))
        return (await frame_with(live, "answer"))["answer"]["text"]

    async def frame_with(live, key):
        while True:
            frame = await live.receive_json(timeout=20)
            await live.send_str("next")
            if frame.get(key):
                return frame

    async def closed_by(client, *texts):
        live = await client.ws_connect("/live")
        with suppress(ConnectionError):
            for text in texts:
                await live.send_str(text)
        async for _ in live:
            pass
        return live.closed

    async def visit():
        async with aiohttp.ClientSession(url) as client:
            assert (
                "frame-ancestors 'none'"
                in (await client.get("/")).headers["Content-Security-Policy"]
            )
            assert (await client.get("/..%2Fcctmpc.rviz")).status == 404
            for host in ("rig.example", "localhost.rig.example"):
                assert (await client.get("/", headers={"Host": host})).status == 403
            for origin in ("http://rig.example", "null", "http://127.0.0.1:1"):
                with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                    await client.ws_connect("/live", origin=origin)
            assert await closed_by(client, "x" * 70_000)
            assert await closed_by(client, *["next"] * 200)

            await client.ws_connect("/live")  # a browser that never reads
            live = await client.ws_connect("/live", origin=url)
            await frame_with(live, "scene")
            assert "JSON object" in await ask(live, "[" * 5000)
            assert "only a running simulator" in await ask(live, {"type": "stall"})
            assert "finite" in await ask(live, path | {"points": [[float("nan"), 0]]})
            assert "period" in await ask(live, path | {"period": "soon"})
            while await ask(live, path) != "Accepted, with a period of 8 s" or not references:
                await asyncio.sleep(1)
                peer.pause(0.1)
            await asyncio.sleep(1)  # so that the next one is within the budget
            start = time.monotonic()
            for _ in range(20):
                await live.send_json(path | {"period": 9})
            while "too many requests" not in (await frame_with(live, "answer"))["answer"]["text"]:
                await live.send_json(path | {"period": 9})
            while not (await ask(live, path | {"period": 10})).endswith("period of 10 s"):
                await asyncio.sleep(1)
            return time.monotonic() - start

    seconds = asyncio.run(asyncio.wait_for(visit(), 100))
    peer.wait(lambda: references[-1].period == 10)
    assert 1 <= sum(reference.period == 9 for reference in references) <= 5 + 2 * seconds
    assert peer.interrupt(view) == 0
    assert np.ptp(references[0].samples) == pytest.approx(0.4)
