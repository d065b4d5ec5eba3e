"""Tests of certificates. They use none of the solvers: only the model, NumPy and the proofs written here."""

import numpy as np
from scipy.linalg import solve_triangular

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._problems import MaxMin, Problem, check_problem
from irslab.model._surfaces import Discrete, Practical, States, Surface, UnitModulus
from irslab.solvers.core._results import Bound

_MAX_ENTRIES = 6e7  # of the rows that a check holds: enough for any bound that the library makes
_ADVICE = "Check the bound of a smaller problem."
_REAL = ("signs", "sign_pairs", "two_states")  # the relaxations in which each psi_n is +1 or -1
_CURVE_CELLS = 2**17  # finer than any grid that a bound's radius came from


def check_certificate(problem: Problem | Channels, bound: Bound, rtol: float = 1e-6) -> bool:
    """Test whether a bound's certificate proves the bound, without using any of the solvers' code.

    The claim that is tested is for `bound.surface`, `bound.objective` and, for a design, `bound.power`. The
    manual's page on bounds (docs/bounds.md) lists the conditions, whose proofs stand beside this code.

    Args:
        problem: The `Multicast` or `Downlink` for a bound from `upper_bound`, or the `Channels` for a bound
            from `design_bound`.
        bound: The `Bound` to test.
        rtol: The relative allowance for rounding errors.

    Returns:
        True if the certificate proves that the objective cannot exceed `bound.value * (1 + rtol)`.

    Raises:
        TypeError: If a problem is given where the bound needs channels, or the reverse.
    """
    if not isinstance(problem, Channels):
        check_problem(problem)
    if not hasattr(bound, "user_weights"):
        raise TypeError(f"bound must be the Bound that upper_bound returns, found {type(bound).__name__}")
    for_design = bound.power is not None
    if isinstance(problem, Channels) != for_design:
        wanted = "design_bound: give the channels" if for_design else "upper_bound: give the problem"
        raise TypeError(f"this bound comes from {wanted}, not {type(problem).__name__}")
    gamma = check.number("bound.value", bound.value) * (1 + check.number("rtol", rtol, 0))
    channels = _channels_of_psi(problem if isinstance(problem, Channels) else problem.channels, bound)
    if gamma < 0 or channels is None or not isinstance(bound.objective, MaxMin):
        return False
    priorities = bound.objective.weights_for(channels.n_users)
    if not isinstance(problem, Channels):
        return _fixed_beams(channels, problem._streams, priorities, gamma, bound)
    gain = np.sqrt(check.positive("bound.power", bound.power)) / np.sqrt(channels.noise_power)[:, None]
    H = gain * channels.h
    F = gain * channels.f
    if check.choice("bound.mode", bound.mode, ["multicast", "downlink"]) == "downlink":
        proof = _joint_downlink if bound.directions is None else _counted_streams
        return proof(H, channels.G.conj(), F, priorities, gamma, bound)
    if bound.relaxation in _REAL:
        return _matched_beams(H, channels.G.conj(), F, priorities, gamma, bound)
    return _joint_multicast(H, channels.G.conj(), F, priorities, gamma, bound, rtol)


def _channels_of_psi(c: Channels, bound: Bound) -> Channels | None:
    """The channels seen by psi, if every phi on the bound's surface can be written in it as claimed.

    "discs": phi = psi, |psi_n| <= 1.  "circles": the same, |psi_n| = 1.  "signs": the same, psi_n = +-1.
    "sign_pairs": phi_n = (p_n (1 + j) + q_n (1 - j)) / 2, and psi = [p; q] = +-1.
    "enclosing_disc": phi = centre + radius psi, |psi_n| <= 1.  "two_states": the same, psi_n = +-1.
    """
    surface = bound.surface
    bits = surface.bits if isinstance(surface, Discrete) else np.inf
    match bound.relaxation:
        case "discs":
            return c
        case "circles" if isinstance(surface, UnitModulus | Discrete):
            return c
        case "signs" if bits == 1:
            return c
        case "sign_pairs" if bits <= 2:
            h = np.concatenate([(0.5 + 0.5j) * c.h, (0.5 - 0.5j) * c.h], axis=1)
            return Channels(np.concatenate([c.G, c.G]), h, c.f, c.noise_power)
        case "enclosing_disc" | "two_states" if _covers(surface, bound):
            return Channels(c.G, bound.radius * c.h, c.f + (bound.centre * c.h) @ c.G.conj(), c.noise_power)
    return None


def _covers(surface: Surface, bound: Bound) -> bool:
    """Whether every value of the surface can be written with the bound's centre and radius.

    A `Practical` curve must lie in the disc as a whole, and not only samples of it.
    The grid has both extremes of the amplitude, so in each cell that is monotone, and the curve stays in the
    sector of a ring. No point of that lies further from its corners' hull than the arc's height.
    """
    if isinstance(surface, States):
        offsets = np.conj(surface.reflections) - bound.centre
        if bound.relaxation == "two_states":
            return bool(np.abs(offsets[:, None] - [bound.radius, -bound.radius]).min(axis=1).max() < 1e-14)
        return bool(np.abs(offsets).max() <= abs(bound.radius))
    if not isinstance(surface, Practical) or bound.relaxation == "two_states":
        return False
    theta = surface.offset + np.linspace(0, 2 * np.pi, _CURVE_CELLS + 1)
    amplitude = surface.amplitude(theta)
    phase = np.exp(-1j * theta)
    corners = [amplitude * phase, amplitude[1:] * phase[:-1], amplitude[:-1] * phase[1:]]
    arc_height = 1 - np.cos(np.pi / _CURVE_CELLS)
    return bool(np.abs(np.concatenate(corners) - bound.centre).max() + arc_height <= abs(bound.radius))


def _fixed_beams(c: Channels, beams: Array, priorities: Array, gamma: float, bound: Bound) -> bool:
    """Let v = [psi; 1]. Let v^H S_k v be user k's signal over its priority, and v^H I_k v its interference.

    If every user passed gamma, then v^H (S_k - gamma I_k) v > gamma for each k, and so v^H Q v > gamma for
    their mean Q under the user weights. But if Diag(d) >= Q, then v^H Q v <= sum(d) <= gamma. That needs
    d_n >= 0 unless |v_n| = 1. A real v sees only Re Q.
    """
    weights = _distribution(bound, c.n_users)
    d = check.array("bound.element_weights", bound.element_weights, (c.n_elements + 1,), real=True)
    on_edge = bound.relaxation in ("circles", *_REAL)
    if weights is None or not (on_edge or (d[:-1] >= 0).all()):
        return False
    # rows[k, j] @ v is the conjugate of what user k receives from beam j, over the noise's amplitude.
    check.refuse_over("N x K x K for a check", c.h.size * beams.shape[1], _MAX_ENTRIES, _ADVICE)
    reflected = c.h[:, None, :] * (c.G @ beams).conj().T
    direct = (c.f @ beams.conj())[..., None]
    rows = np.concatenate([reflected, direct], axis=2) * np.sqrt(weights / c.noise_power)[:, None, None]
    own = np.arange(c.n_users)[:, None] % beams.shape[1] == np.arange(beams.shape[1])
    signal = rows[own] / np.sqrt(priorities)[:, None]
    return _form_is_at_most(gamma, d, signal, rows[~own] * np.sqrt(gamma), bound)


def _joint_multicast(
    H: Array, G: Array, F: Array, priorities: Array, gamma: float, bound: Bound, rtol: float
) -> bool:
    """The users receive H z + F u, with ||u|| <= 1 and |z_n| <= |(G u)_n|; z is what leaves the surface.

    Scale each user's rows by the root of its weight over its priority, so that the objective is at most
    ||H z + F u||^2. If S = I - H D^-1 H^H is positive definite, that is at most z^H D z + u^H F^H S^-1 F u
    for any z. And z^H D z <= u^H G^H D G u. So it cannot pass the top eigenvalue of G^H D G + F^H S^-1 F.
    """
    weights = _distribution(bound, len(H))
    d = check.array("bound.element_weights", bound.element_weights, (len(G),), real=True)
    if weights is None:
        return False
    root = np.sqrt(weights / priorities)[:, None]
    live = (root * H).any(axis=0) & G.any(axis=1)  # the other elements reach no user who counts
    if (d[live] <= 0).any():
        return False
    d = d[live] * (1 + rtol / 2)  # any d will do, and a little more keeps S clear of singular
    scaled = root * H[:, live] / np.sqrt(d)
    spectrum, basis = np.linalg.eigh(np.eye(len(H)) - scaled @ scaled.conj().T)
    if spectrum[0] <= 0:
        return False
    direct = basis.conj().T @ (root * F) / np.sqrt(spectrum)[:, None]
    return bool(np.linalg.norm(np.vstack([np.sqrt(d)[:, None] * G[live], direct]), 2) <= np.sqrt(gamma))


def _matched_beams(H: Array, G: Array, F: Array, priorities: Array, gamma: float, bound: Bound) -> bool:
    """Let C = H Diag(psi) G + F. No beam of unit power gives user k more than ||C_k||^2.

    Scale each user's row by the root of its weight over its priority. The objective is then at most ||C||^2.
    """
    weights = _distribution(bound, len(H))
    d = check.array("bound.element_weights", bound.element_weights, (len(G) + 1,), real=True)
    if weights is None:
        return False
    root = np.sqrt(weights / priorities)[:, None]
    return _channel_is_at_most(gamma, d, root * H, G, root * F, bound)


def _joint_downlink(H: Array, G: Array, F: Array, priorities: Array, gamma: float, bound: Bound) -> bool:
    """Let C = H Diag(psi) G + F. By uplink duality, if SINRs g_k can be reached, then some s > 0 has

    sum_k 1 / s_k <= 1 and Diag(s) + C C^H >= (1 + g_k) s_k e_k e_k^T for each k. Test these on the vectors
    z_k and add: sum_k ||z_k^H C||^2 >= sum_k s_k c_k, where c_k = g_k |z_k[k]|^2 - sum_{j != k} |z_j[k]|^2.
    If no c_k is negative, Cauchy and Schwarz make that at least (sum_k sqrt(c_k))^2, which rises with g. The
    left side is a form v^H Q v in v = [psi; 1], so at most sum(d) if Diag(d) >= Q.
    """
    z = check.array("bound.user_vectors", bound.user_vectors, (len(H), len(H)))
    d = check.array("bound.element_weights", bound.element_weights, (len(G) + 1,), real=True)
    power = np.abs(z) ** 2
    own = power.diagonal()
    c = gamma * priorities * own - (power - np.diag(own)).sum(axis=1)
    if c.min() < 0 or not own.any() or d.min() < 0:
        return False
    return _channel_is_at_most(np.sqrt(c).sum() ** 2, d, z.conj().T @ H, G, z.conj().T @ F, bound)


def _counted_streams(H: Array, G: Array, F: Array, priorities: Array, gamma: float, bound: Bound) -> bool:
    """Let C = H Diag(psi) G + F, and let the users receive X = C B from beams with ||B|| <= 1.

    Turn each beam so that X_kk > 0. Let U be the conjugates of the r directions, and C_2 = C (I - U U^H).
    Let P project onto the null space of U^H B, with the diagonal p. Then sum_k (1 - p_k) <= r, and
    X P = C_2 B P. So by Cauchy and Schwarz, for weights w >= 0,

        sum_k w_k Re (X P)_kk  <=  ||Diag(w) C_2||  <=  sqrt(sum(d)),    if Diag(d) is above that form in v.

    The rest of P's column k has the squared length p_k - p_k^2. Let user k have an SINR of g_k or more, and
    put y_k = 1 - (1 - p_k)(1 + 1 / g_k). If y_k >= 0 then, whatever its interference is,

        Re (X P)_kk  >=  sqrt(g_k p_k^2 - p_k (1 - p_k))  =  sqrt(g_k p_k y_k)  >=  sqrt(g_k) y_k.

    Give any other user the weight 0, which only lowers the norm, and count it as y_k = 0. Then y lies in
    [0, 1], and sum_k (1 - y_k) g_k / (1 + g_k) <= r. The least sum_k w_k sqrt(g_k) y_k over all such y rises
    with g. If it reaches sqrt(sum(d)) at g = gamma priorities, then no design passes gamma.
    """
    w = _distribution(bound, len(H))
    d = check.array("bound.element_weights", bound.element_weights, (len(G) + 1,), real=True)
    U = check.array("bound.directions", np.c_[bound.directions], (G.shape[1], "r")).conj()
    r = U.shape[1]
    if w is None or gamma == 0 or d.min() < 0 or not np.allclose(U.conj().T @ U, np.eye(r), 0, 1e-9):
        return False
    # By duality, every price on a stream gives a lower limit on that least sum. The best is one of these.
    g = gamma * priorities
    saving, room = w * np.sqrt(g), g / (1 + g)
    least = max(np.minimum(saving, price * room).sum() - price * r for price in saving / room)
    G, F = (link - link @ U @ U.conj().T for link in (G, F))
    return bool(least > 0) and _channel_is_at_most(least**2, d, w[:, None] * H, G, w[:, None] * F, bound)


def _channel_is_at_most(limit: float, d: Array, H: Array, G: Array, F: Array, bound: Bound) -> bool:
    """Whether d shows that ||H Diag(psi) G + F||^2 <= limit, summed over all entries, for every psi."""
    check.refuse_over("N x M x K for a check", G.size * len(H), _MAX_ENTRIES, _ADVICE)
    rows = np.concatenate([np.einsum("kn,nm->kmn", H, G), F[..., None]], axis=2).reshape(-1, len(d))
    return _form_is_at_most(limit, d, rows, rows[:0], bound)


def _distribution(bound: Bound, n_users: int) -> Array | None:
    weights = check.array("bound.user_weights", bound.user_weights, (n_users,), real=True)
    return weights / weights.sum() if weights.min() >= 0 and abs(weights.sum() - 1) < 1e-9 else None


def _form_is_at_most(limit: float, d: Array, S: Array, W: Array, bound: Bound) -> bool:
    """Whether d shows that ||S v||^2 - ||W v||^2 <= limit: sum(d) <= limit, and Diag(d) >= S^H S - W^H W.

    Forming those products would square the numbers' range, and lose d beside strong interference. So factor
    Diag(d) + W^H W as R^H R by QR, and ask that S R^-1 has no singular value over 1.
    """
    if limit == 0 or d.sum() > limit:
        return bool(d.sum() <= limit and not S.any())
    if bound.relaxation in _REAL:
        S = np.vstack([S.real, S.imag])
        W = np.vstack([W.real, W.imag])
    spare = (1 - d.sum() / limit) / len(d)  # every weight may rise by this much
    d = d / limit + spare

    low = np.flatnonzero(d <= 0)  # add the same to both sides there, to make d positive
    check.refuse_over("N times the negative weights for a check", len(low) * len(d), _MAX_ENTRIES, _ADVICE)
    added = -2 * d[low] + 1e-30
    added_rows = np.zeros((len(low), len(d)))
    added_rows[np.arange(len(low)), low] = np.sqrt(added)
    d[low] += added

    rows = np.vstack([W / np.sqrt(limit), S / np.sqrt(limit), added_rows]) / np.sqrt(d)
    if len(rows) < len(d):  # only the rows' span matters, so no N x N array is needed
        rows = np.transpose(np.linalg.qr(rows.T, mode="r"))
    R = np.linalg.qr(np.vstack([rows[: len(W)], np.eye(rows.shape[1])]), mode="r")
    ratio = solve_triangular(R, rows[len(W) :].T, trans="T", check_finite=False)
    return bool(np.isfinite(ratio).all() and np.linalg.norm(ratio, 2) <= 1)
