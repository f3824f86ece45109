"""The live page as a new user meets it: driving, and whether what it shows is true."""

import re
import signal

import numpy as np
import pytest
from browser import address, await_verdict, frames_of, opened, start_view
from cctmpc_ros.msg import ControllerStatus, Forecast, PeriodicReference

from cctmpc_ros.ros import qos
from cctmpc_ros.scenario import load_scenario

pytestmark = pytest.mark.slow
PHONE = {"width": 390, "height": 700, "has_touch": True, "is_mobile": True}


def serve(peer, scenario=None, speed=10):
    """Start both nodes and the page's server. Return its address, and the plant's true ticks."""
    start_view(peer)
    _, truths = peer.closed_loop(speed=speed, scenario=scenario or peer.cart)
    return address(peer), truths


def until(page, holds):
    for _ in range(600):
        if holds():
            return
        page.wait_for_timeout(100)
    pytest.fail(f"it never came to hold; the page says:\n{page.inner_text('body')}")


def rows_of(frames):
    return [row for frame in frames for row in frame.get("rows", [])]


def change(page, title, values, answer="Taken"):
    page.wait_for_timeout(500)  # the server takes two requests a second
    page.select_option("#target", label=title)
    page.fill("#values", values)
    page.click("#change")
    page.wait_for_selector(f"#change-answer:text('{answer}')")


def send_path(page, shape, period):
    page.select_option("#shape", shape)
    page.fill("#period", str(period))
    page.click("#send")
    page.wait_for_selector("#answer:text('Accepted')")


def advice(page):
    page.wait_for_selector("#answer:text('Accepted')")
    page.wait_for_selector("#advice[data-busy=false]", state="attached", timeout=120_000)
    return page.text_content("#advice")


def middle_of(page, selector, right=0):
    box = page.locator(selector).bounding_box()
    return np.array([box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2])


def test_keys_a_mouse_and_a_finger_drive_the_ball_until_the_guard_stops_it(peer):
    pytest.importorskip("mujoco")
    url, truths = serve(peer, "ball_plate_servo", speed=1)
    with opened(url, has_touch=True) as page:
        frames, touch = frames_of(page), page.context.new_cdp_session(page)

        def stops_at(state, edge):
            until(page, lambda: abs(rows_of(frames)[-1]["values"][state] - edge) < 0.025)
            page.wait_for_selector("#banner[data-verdict=guaranteed] #why:text('the guard has')")
            assert page.text_content("#driver") == "you"

        page.keyboard.down("ArrowRight")
        stops_at(0, 0.15)
        page.keyboard.up("ArrowRight")
        page.wait_for_selector("#driver:text-is('planner')")
        until(page, lambda: abs(rows_of(frames)[-1]["values"][3]) < 0.02)
        page.mouse.move(*middle_of(page, "#pad"))
        page.mouse.down()
        page.mouse.move(*middle_of(page, "#pad", -50))
        stops_at(0, -0.225)
        page.mouse.up()
        page.wait_for_selector("#driver:text-is('planner')")
        x, y = middle_of(page, "#pad", 50)
        touch.send(
            "Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [{"x": x, "y": y}]}
        )
        stops_at(0, 0.15)
    peer.pause(1)
    places = np.array([truth.state for truth in truths]) * [1, 0, 0, 1, 0, 0]
    assert load_scenario("ball_plate_servo").system.state_set.contains(places).all()


def test_a_path_out_of_reach_is_told_with_its_cause_and_a_period_that_works(peer):
    with opened(serve(peer, "ball_plate_servo", speed=0.3)[0]) as page:
        await_verdict(page, "guaranteed")
        send_path(page, "circle", 1)
        told = advice(page)
        assert "servo's rate limit holds it back" in told
        send_path(
            page, "circle", period := float(re.search(r"period of ([\d.]+) s works", told)[1])
        )
        assert 2 < period < 3
        assert advice(page) == ""
        page.mouse.click(*middle_of(page, "#plane", 220))
        page.click("#send")
        assert re.search(r"out of reach: the bound x <= 0.15 .* x = 0.14", advice(page))


def test_the_house_shows_its_coming_day_and_this_hours_bound(peer):
    with opened(serve(peer, "house", speed=9000)[0]) as page:
        frames = frames_of(page)
        assert page.input_value("#across") == "-1"
        titles = page.locator("figcaption span").all_text_contents()
        assert {"outdoor (°C)", "sun (W/m²)", "price of buy (per kW·h)"} <= set(titles)
        page.select_option("#across", label="walls (°C)")
        for hour, bound in ((12, 20), (2, 18)):
            page.wait_for_selector(f"#clock:text-is('{hour:02}:00')")
            frame = next(
                f for f in frames[::-1] if f["rows"] and f["rows"][-1]["tick"] % 24 == hour
            )
            assert np.min(frame["drawing"]["bounds"], axis=0)[1] == pytest.approx(bound)

    house, now = load_scenario("house"), frame["rows"][-1]["tick"]
    ticks, values = (np.array([row[key] for row in frame["ahead"]]) for key in ("tick", "values"))
    assert ticks.tolist()[:23] == list(range(now + 1, now + 24))
    assert values[:, 8:11] == pytest.approx(house.system._stated.known.forecast[ticks], 1e-4)
    assert values[:, 11:] == pytest.approx(house.schedule.prices[ticks % 24, 3:])
    assert (values[:, 0] >= [row["lower"][0] for row in frame["ahead"]]).all()
    heat, charge, discharge, buy, sell, _, sun, load = values[:, 3:11].T
    assert buy + discharge + 0.006 * sun == pytest.approx(heat + charge + sell + load, abs=1e-3)


def test_a_server_that_starts_between_two_hours_shows_the_house_at_once(peer):
    statuses = peer.listen(ControllerStatus, "controller/status", qos.WITH_HISTORY)
    peer.start("controller", scenario="house")
    peer.wait(lambda: "configured for" in peer.log)
    peer.start("simulator", scenario="house", wait_for_subscribers=1)
    peer.wait(lambda: statuses)
    start_view(peer)
    with opened(address(peer)) as page:
        frames = frames_of(page)
        until(page, lambda: len(frames[-1]["ahead"]) == 24)
        assert page.text_content("figure:has-text('room') output") == "20.5"


def test_after_a_reload_the_past_has_the_bounds_and_the_forecast_that_it_had(peer):
    with opened(serve(peer, "house", speed=18000)[0]) as page:
        await_verdict(page, "guaranteed")
        page.wait_for_selector("#clock:text-is('15:00')")
        change(page, "upper bound on battery", "4")
        page.wait_for_selector("#changed :text('battery: 4 is in force')")
        change(page, "forecast of outdoor, by", "3")
        page.wait_for_timeout(2000)
        frames = frames_of(page)
    rows = rows_of(frames)
    battery, upper = np.array([[row["values"][2], row["upper"][2]] for row in rows]).T
    assert (upper[0], upper[-1]) == (10, 4)
    assert battery.max() > 4
    assert (battery <= upper).all()
    own = load_scenario("house").system._stated.known.forecast[:, 0]
    warmer = [row["values"][8] - own[row["tick"] % 168] for row in rows]
    assert (warmer[0], warmer[-1]) == pytest.approx((0, 3), abs=1e-3)


def test_a_forecast_that_is_changed_by_0_never_moves(peer):
    sent = peer.listen(Forecast, "forecast")
    url, truths = serve(peer, "house", speed=72000)
    with opened(url) as page:
        frames = frames_of(page)
        for shift in (*["0"] * 6, "-5", *["0"] * 6):
            change(page, "forecast of outdoor, by", shift)
            peer.pause(0.05)
    own = load_scenario("house").system._stated.known.forecast
    moved = np.array([row["values"][8:11] - own[row["tick"] % 168] for row in rows_of(frames)])
    assert sorted(set(moved[:, 0].round(3))) == [-5, 0]
    assert np.abs(moved[:, 1:]).max() < 1e-2
    assert len(sent) == 13
    assert all(message.header.stamp.sec for message in sent)
    assert all(0.5 <= truth.state[2] <= 10 for truth in truths)


def test_the_list_says_which_bounds_hold_and_which_wait_each_with_a_way_back(peer):
    with opened(serve(peer)[0]) as page:
        await_verdict(page, "guaranteed")
        change(page, "lower bound on velocity", "0,5")
        page.wait_for_selector("#pending:text('cannot be met')")
        change(page, "upper bound on position", "0.8")
        page.wait_for_selector("#changed li[data-waits=true]:has-text('position: 0.8 waits')")
        page.click("#changed li:has-text('velocity: 0.5 waits') button")
        page.wait_for_selector(
            "#changed li[data-waits=false]:has-text('position: 0.8 is in force')"
        )
        assert page.locator("#changed li").count() == 1
        assert "old bounds" not in page.inner_text("body")
        page.click("#changed button")
        page.wait_for_selector("#changed li", state="detached")

        for values in ("1e999", "nan", "1e200", "1 2 x", "-5", "3 " * 3000):
            change(page, "upper bound on position", values, answer="")
            page.wait_for_selector("#change-answer:not([data-good=''])")
            said = page.inner_text("#changes")
            assert not re.search(r"\bnan\b|\binf\b|shape|\[|\(\d+,", said, re.I), said


def test_the_forms_match_the_plant_after_a_reload_and_a_restart(peer):
    with opened(serve(peer)[0]) as page:
        await_verdict(page, "guaranteed")
        page.fill("#size", "0.25")
        send_path(page, "eight", 30)
        page.reload()
        until(page, lambda: page.input_value("#shape") == "eight")
        assert (page.input_value("#size"), page.input_value("#period")) == ("0.25", "30")
        peer.publisher(PeriodicReference, "reference").publish(
            PeriodicReference(samples=[0, 0.1], period=12.0)
        )
        until(page, lambda: page.input_value("#period") == "12")
        assert page.input_value("#shape") == "running"

        change(page, "upper bound on position", "0.8")
        page.wait_for_selector("#changed :text('0.8 is in force')")
        for process in peer.processes:
            peer.interrupt(process)
        start_view(peer, page.url.rstrip("/").rpartition(":")[2])
        peer.closed_loop(speed=10)
        await_verdict(page, "guaranteed")
        assert (page.input_value("#values"), page.input_value("#period")) == ("", "20")
        assert page.locator("#changed li").count() == 0


def test_on_a_phone_each_answer_is_on_the_screen_beside_its_button(peer):
    with opened(serve(peer)[0], **PHONE) as page:
        await_verdict(page, "guaranteed")
        page.fill("#values", "-0.9")
        for button, answer in (
            ("#send", "#answer"),
            ("#change", "#change-answer"),
            ("#bump", "#rehearsal-answer"),
        ):
            page.locator(button).evaluate("button => button.scrollIntoView({block: 'end'})")
            page.tap(button)
            page.wait_for_selector(f"{answer}[data-good=true]")
            box, banner = (page.locator(each).bounding_box() for each in (answer, "#banner"))
            assert banner["height"] <= box["y"] <= PHONE["height"] - box["height"]
            assert abs(middle_of(page, answer)[1] - middle_of(page, button)[1]) < 70
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        words = [text.split(": ") for text in page.locator("#legend li:visible").all_inner_texts()]
        assert {"tube", "orbit", "forbidden"} <= {word for word, _ in words}


def test_a_lost_connection_and_a_ninth_page_are_told_by_their_causes(peer):
    url, _ = serve(peer, speed=2)
    with opened(url) as page:
        await_verdict(page, "guaranteed")
        others = "window.others = Array.from({length: 7}, () => new WebSocket(`ws://${location.host}/live`))"
        page.evaluate(others)
        page.wait_for_function("() => others.every((each) => each.readyState === 1)")
        ninth = page.context.browser.new_page()
        ninth.goto(url)
        ninth.wait_for_selector("#why:text('8 pages are open already')")
        page.evaluate("others[0].close()")
        await_verdict(ninth, "guaranteed")

        view = peer.processes[0]
        view.send_signal(signal.SIGSTOP)
        try:
            page.wait_for_selector("#why:text('has fallen silent')")
        finally:
            view.send_signal(signal.SIGCONT)
        await_verdict(page, "guaranteed")
        peer.interrupt(view)
        page.wait_for_selector('#why:text("server has ended")')
        assert (page.text_content("#verdict"), page.text_content("#status")) == (
            "No connection",
            "–",
        )
