"""What all open pages share: the plant, its past, and what has been sent to it."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import parse_scenario
from cctmpc_ros.view.advice import advise
from cctmpc_ros.view.changes import Changes
from cctmpc_ros.view.history import History
from cctmpc_ros.view.scene import Scene
from cctmpc_ros.view.verdict import Banner

if TYPE_CHECKING:
    from cctmpc_ros.ros.clients.view_link import ViewLink


class Plant:
    """All that belongs to one scenario."""

    def __init__(self, text: str, link: "ViewLink") -> None:
        scenario = parse_scenario(text, "the controller's scenario")
        scenario.feedback  # noqa: B018  (a design that fails does so here)
        self.scene, self.banner = Scene(scenario), Banner()
        self.history, self.changes = History(self.scene, link), Changes(scenario.system._stated)


class Board:
    """Follows the controller from one scenario to the next."""

    def __init__(self, link: "ViewLink") -> None:
        self.link, self._text = link, ""
        self._plant: Plant | str = "waiting for the controller"
        self._paths: dict[str, dict[str, Any]] = {}  # the last forms, by their ``frame_id``
        self._adviser = ThreadPoolExecutor(1, "advice")
        self._advice: asyncio.Future[str] | None = None

    def plant(self) -> Plant | str:
        """Return the plant with its past up to date, or why there is none."""
        if self._text != self.link.scenario_text:
            self._text = self.link.scenario_text
            try:
                self._plant = Plant(self._text, self.link)
            except CctmpcError as error:
                self._plant = str(error)
        if isinstance(self._plant, Plant):
            self._plant.history.update()
        return self._plant

    def note_path(self, name: str, form: dict[str, Any], plant: Plant, signals: Signals) -> None:
        """Remember the form of a path that has been sent, and find out if it will be followed."""
        running = self.link.newest_reference
        self._paths = {key: each for key, each in self._paths.items() if key == running}
        self._paths[name] = form
        if self._advice:
            self._advice.cancel()  # if it has not begun
        work = plant.scene.scenario, signals, plant.history.standing.in_force
        self._advice = asyncio.get_running_loop().run_in_executor(self._adviser, advise, *work)
        self._advice.add_done_callback(lambda done: _keep_advice(form, done))

    @property
    def path(self) -> dict[str, Any]:
        """The form of the path that is running; empty if that did not come from a page."""
        return self._paths.get(self.link.newest_reference, {})


def _keep_advice(form: dict[str, Any], done: "asyncio.Future[str]") -> None:
    form["advice"] = "" if done.cancelled() else done.result()
