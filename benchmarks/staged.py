"""A problem of points as the staged optimal control problem that HPIPM and Fatrop take.

They know no period and no ties between stages. So a stage of the tube shares its tick with its
partner on the orbit, and the orbit's first state is carried along to meet its last.
"""

import casadi
import numpy as np
import scipy.sparse as sp

from benchmarks.peers import Peer, Result
from cctmpc_ros.arrays import Array
from cctmpc_ros.problem.sparse_form import SparseForm
from cctmpc_ros.problem.tube_problem import Instance, TubeProblem


class StagedForm:
    """Variables ``x_0, u_0, x_1, ...``, and at each tick first its step and then its other rows.

    Attributes:
        pick: From these variables to those of the `SparseForm`.
        on_bounds: From the bounds of that form to those of ``rows``.
    """

    def __init__(self, problem: TubeProblem, form: SparseForm) -> None:
        stage, period, last = problem.stage, problem.period, problem.horizon
        n, width, height = stage.template.facet_count, len(form.scale), stage.row_count
        members = [[k, period + k] if k <= last else [k] for k in range(period)]
        self.sizes = {
            "nx": [n * (len(each) + 1) for each in members] + [2 * n],
            "nu": [(width - n) * len(each) for each in members] + [0],
            "ng": [],
        }
        starts = np.cumsum([0, *np.add(self.sizes["nx"], self.sizes["nu"])])
        columns = np.zeros((period + last + 1, width), dtype=int)
        for k, each in enumerate(members):
            columns[each, :n] = starts[k] + np.arange(len(each) * n).reshape(len(each), -1)
            first = starts[k] + self.sizes["nx"][k]
            columns[each, n:] = first + np.arange(self.sizes["nu"][k]).reshape(len(each), -1)
        every, source = (
            sp.identity(starts[-1], format="csr"),
            sp.identity(form.rows.shape[0], format="csr"),
        )
        self.pick = every[columns.ravel()]
        rows, nothing = form.rows.tocsr() @ self.pick, 0 * source[:n]
        carried = [
            every[start + size - n :][:n]
            for start, size in zip(starts, self.sizes["nx"], strict=False)
        ]
        first, end = every[:n], every[starts[-2] :][:n]

        def of(member: int, kind: Array) -> tuple[sp.csr_matrix, sp.csr_matrix, bool]:
            step = member - period if member >= period else member + last + 1
            index = n + step * height + np.flatnonzero(kind)
            return rows[index], source[index], kind is stage.equalities

        parts = []
        for k, each in enumerate(members):
            steps = [of(member, stage.equalities) for member in each]
            others = [of(member, ~stage.equalities) for member in each]
            if k == last:
                (tube, its_bounds, _), (orbit, bounds, _) = steps.pop(), steps[0]
                others.append((tube - orbit, its_bounds - bounds, True))
            if k == period - 1:
                steps[0] = steps[0][0] + first - end, *steps[0][1:]
            if k == 0:
                others += [(rows[:n], source[:n], True), (first - carried[0], nothing, True)]
            parts += [*steps, (carried[k] - carried[k + 1], nothing, True), *others]
            self.sizes["ng"].append(sum(part[0].shape[0] for part in others))
        parts.append((end - carried[-1], nothing, True))
        self.sizes["ng"].append(n)
        self.rows, self.on_bounds = (sp.vstack([p[k] for p in parts], "csc") for k in (0, 1))
        self.rows.eliminate_zeros()
        self.equalities = np.concatenate([np.full(p[0].shape[0], p[2]) for p in parts])


def staged_peer(name: str, problem: TubeProblem, form: SparseForm, first: Instance) -> Peer:
    """Return HPIPM or Fatrop, through CasADi, at tolerances that it reaches."""
    staged = StagedForm(problem, form)

    def objective(instance: Instance) -> tuple[casadi.DM, Array]:
        hessian, gradient = form.objective(instance.cost)
        size = max(hessian.diagonal().max(), np.abs(gradient).max())
        hessian = sp.csc_matrix(staged.pick.T @ hessian @ staged.pick / size)
        hessian.sort_indices()
        return casadi.DM(hessian), staged.pick.T @ gradient / size

    rows, hessian = casadi.DM(staged.rows), objective(first)[0]
    options = staged.sizes | {"N": problem.period, "print_time": False, "error_on_fail": False}
    if name == "hpipm":
        # It stands a number in for an infinite bound, and with its own 1e8 it never converges.
        limits = {"res_g_max": 1e-6, "res_b_max": 1e-8, "res_d_max": 1e-8, "res_m_max": 1e-8}
        options |= {"inf": 100.0, "hpipm": {"iter_max": 100, "mode": "balance", **limits}}
        pattern = {"h": hessian.sparsity(), "a": rows.sparsity()}
        solver = casadi.conic("staged", name, pattern, options | {"record_time": True})
    else:
        point, slope = (casadi.MX.sym(symbol, rows.shape[1]) for symbol in "xq")
        entries = casadi.MX.sym("h", hessian.nnz())
        factor = casadi.MX(hessian.sparsity(), entries)
        cost = casadi.bilin(factor, point, point) / 2 + casadi.dot(slope, point)
        data = casadi.vertcat(slope, entries)
        program = {"x": point, "p": data, "f": cost, "g": -rows @ point}
        options |= {"structure_detection": "manual", "equality": staged.equalities.tolist()}
        options |= {"fatrop": {"print_level": 0, "tol": 1e-5, "max_iter": 200}, "expand": True}
        solver = casadi.nlpsol("staged", name, program, options)

    def solve(instance: Instance) -> Result:
        hessian, gradient = objective(instance)
        upper = staged.on_bounds @ form.bounds(instance)
        lower = np.where(staged.equalities, upper, -np.inf)
        if name == "hpipm":
            result = solver(h=hessian, g=gradient, a=rows, lba=lower, uba=upper)
        else:
            result = solver(p=np.append(gradient, hessian.nonzeros()), lbg=-upper, ubg=-lower)
        stats = solver.stats()
        # Fatrop's time is that for its search directions alone, without CasADi's functions.
        seconds = stats["t_wall_solver"] if name == "hpipm" else stats["fatrop"]["compute_sd_time"]
        return Result(staged.pick @ result["x"].full().ravel(), seconds, stats["iter_count"])

    return solve
