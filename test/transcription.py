"""The paper's equations in plain CVXPY: every vertex, every model, no scaling, no reduction."""

import cvxpy as cp
import numpy as np

from cctmpc_ros.geometry.polytope import enumerate_vertices


def reach(system):
    """Return the ends of each output over the steady states, where no state bound comes first."""
    (a, b), outputs = system.nominal, system.output_matrix
    ends = np.outer([-1, 1], np.full(len(outputs), np.inf))
    if np.abs(np.linalg.eigvals(a)).max() >= 1:
        return ends
    x, u = cp.Variable(len(a)), cp.Variable(system.input_count)
    drift = system.periodic_offset.mean(axis=0) + system.disturbance.center
    steady = [x == a @ x + b @ u + drift, system.input_set.normals @ u <= system.input_set.bounds]
    if mixed := system.mixed_set:
        steady.append(mixed.normals @ cp.hstack([x, u]) <= mixed.bounds)
    bounded = [system.state_set.normals @ x <= system.state_set.bounds]
    for end, sign in zip(ends, (-1, 1), strict=True):
        for i, row in enumerate(outputs):
            held, bound = (
                cp.Problem(cp.Maximize(sign * row @ x), rows).solve(cp.SCIPY)
                for rows in (steady, bounded)
            )
            if held < bound:
                end[i] = sign * held
    return ends


def optimal_cost(specification, schedule, state, tick=0):
    """Return the optimal value for a flat template, or None if the problem is infeasible."""
    system, settings, cost = specification.system, specification.settings, specification.cost
    (block,) = specification.template.blocks
    facets, cone, maps = block.triple.facets, block.triple.cone, block.triple.vertex_maps
    horizon, period, gamma = settings.horizon, schedule.period, settings.gamma
    corners = enumerate_vertices(
        system.disturbance.bounds.normals, system.disturbance.bounds.bounds
    )
    d = (facets @ system.disturbance.matrix @ corners.T).max(axis=1)

    def stages(count):
        shape = system.input_count, len(maps)
        return [cp.Variable(len(facets)) for _ in range(count)], [
            cp.Variable(shape) for _ in range(count)
        ]

    def vertices(offsets):
        return cp.vstack([maps[:, row] @ offsets for row in range(system.state_count)])

    def in_s(offsets, inputs, following, k):
        x, room = vertices(offsets), following - d - facets @ system.offset(tick + k)
        rows = [cone @ offsets <= 0]
        for bounded, points in ((system.state_set, x), (system.input_set, inputs)):
            rows.append(cp.max(bounded.normals @ points, axis=1) <= bounded.bounds)
        if mixed := system.mixed_set:
            rows.append(cp.max(mixed.normals @ cp.vstack([x, inputs]), axis=1) <= mixed.bounds)
        for a, b in zip(system.state_matrices, system.input_matrices, strict=True):
            rows.append(cp.max(facets @ (a @ x + b @ inputs), axis=1) <= room)
        return rows

    (y, u), (z, v) = stages(horizon + 1), stages(period)
    constraints = [facets @ state <= y[0]]
    for k in range(horizon):
        constraints += in_s(y[k], u[k], y[k + 1], k)
    for j in range(period):
        constraints += in_s(z[j], v[j], z[(j + 1) % period], j)
    dy, du = y[-1] - z[horizon % period], u[-1] - v[horizon % period]
    for i in range(period if settings.terminal == "invariant" and gamma else 1):
        now, then = (horizon + i) % period, (horizon + i + 1) % period
        tail = z[now] + gamma**i * dy, v[now] + gamma**i * du, z[then] + gamma ** (i + 1) * dy
        constraints += in_s(*tail, horizon + i)

    total, q, centering = 0, settings.tube_weight, np.eye(len(maps)) - 1 / len(maps)
    for k in range(horizon + 1):
        ey, eu = y[k] - z[k % period], u[k] - v[k % period]
        gap = q.offsets * cp.sum_squares(ey) + q.inputs * cp.sum_squares(eu)
        gap += q.state_spread * cp.sum_squares(vertices(ey) @ centering)
        gap += q.input_spread * cp.sum_squares(eu @ centering)
        total += gap / (1 - gamma**2 * (k == horizon))
    excess = np.abs(schedule.reference - schedule.reference.clip(*reach(system)))
    slopes = 2 * len(maps) * cost.output_tracking[0] * schedule.weights[:, None] * excess
    stake = max(np.abs(schedule.prices) @ system.input_scale) + max(slopes @ system.output_scale)
    for j in range(period):
        phase = (tick + j) % period
        errors = system.output_matrix @ vertices(z[j]) - np.outer(
            schedule.reference[phase], np.ones(len(maps))
        )
        total += schedule.weights[phase] * cost.output_tracking[0] * cp.sum_squares(errors)
        total += cost.input_quadratic[0] * cp.sum_squares(v[j])
        total += cost.regularization * (cp.sum_squares(z[j]) + cp.sum_squares(v[j]))
        total += cp.sum(schedule.prices[phase] @ v[j]) / len(maps)
        # With a price or a reference past reach, the centre pays for straying from the mean model.
        (a, b), ends = system.nominal, (z[j], z[(j + 1) % period])
        center, following = (maps.mean(axis=0) @ offsets for offsets in ends)
        led = a @ center + b @ cp.sum(v[j], axis=1) / len(maps) + system.offset(tick + j)
        miss = (led + system.disturbance.center - following) / system.state_scale
        total += 1e4 * stake * cp.sum_squares(miss)
        if term := cost.input_logcosh:
            scaled = term.scale * v[j]
            total += term.weight * cp.sum(cp.logistic(2 * scaled) - scaled - np.log(2))
    problem = cp.Problem(cp.Minimize(total), constraints)
    problem.solve(cp.CLARABEL)
    return None if "infeasible" in problem.status else problem.value


def optimal_point_cost(specification, schedule, state):
    """The same for a shadow: a nominal MPC that ends on a periodic orbit of its own choice."""
    system, cost, q = specification.system, specification.cost, specification.settings.tube_weight
    (a, b), horizon, period = system.nominal, specification.horizon, schedule.period
    units = np.diag(specification.template.facets)
    x, z = (cp.Variable((count, system.state_count)) for count in (horizon + 2, period))
    u, v = (cp.Variable((count, system.input_count)) for count in (horizon + 1, period))
    rows, total = [x[0] == state, x[-1] == z[(horizon + 1) % period]], 0
    steps = [(k, x[k], u[k], x[k + 1]) for k in range(horizon + 1)]
    for k, now, command, then in steps + [
        (j, z[j], v[j], z[(j + 1) % period]) for j in range(period)
    ]:
        rows.append(then == a @ now + b @ command + system.offset(k))
        rows.append(
            system.constraints.normals @ cp.hstack([now, command]) <= system.constraints.bounds
        )
    for k in range(horizon + 1):
        total += q.offsets * cp.sum_squares(cp.multiply(units, x[k] - z[k % period]))
        total += q.inputs * cp.sum_squares(u[k] - v[k % period])
    errors = z @ system.output_matrix.T - schedule.reference
    total += cost.output_tracking[0] * schedule.weights @ cp.sum(cp.square(errors), axis=1)
    total += (cost.input_quadratic[0] + cost.regularization) * cp.sum_squares(v)
    total += cost.regularization * cp.sum_squares(z @ np.diag(units))
    total += cp.sum(cp.multiply(schedule.prices, v))
    if term := cost.input_logcosh:
        total += term.weight * cp.sum(cp.logistic(2 * term.scale * v) - term.scale * v - np.log(2))
    return cp.Problem(cp.Minimize(total), rows).solve(cp.CLARABEL)
