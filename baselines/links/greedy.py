"""The policy `greedy`, over links."""

import math

import numpy as np

from fdcf_gym.baselines.links.greedy_kernel import flip_links, mask_problem, shadow_prices, split_streams
from fdcf_gym.baselines.powers.interior_point import ALL_STAGES, solve_batch
from fdcf_gym.engine.kernels import beams as compiled_beams
from fdcf_gym.model.beams import per_ap
from fdcf_gym.model.block import steer
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.modes import BOTH, antennas_in_use, sends
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.policies.access import knowledge_of
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.jit import run_split
from fdcf_gym.support.types import Array, Arrays

# A row for each round and a column for each sweep: how far a flip may lower log(signal / cost).
TOLERANCES = np.tile([*np.geomspace(1.0, 0.01, 7), 0.0], (3, 1))


class Greedy(Baseline):
    """Switches one link at a time, to give each DL stream the most signal for the harm that it does.

    Each round solves the powers with `newton`, and works out from them a price for interference at each
    receiver and for power at each AP. Each DL stream then sweeps over its links, the strongest first, and
    keeps the flips that raise the ratio of its signal to its priced cost. Early sweeps also keep flips that
    lower it a little ("threshold accepting"), which leads out of poor local optima. Under a `watt_price`,
    a link that is on also pays for its fronthaul. The best round's links are chosen, or all links if no
    round beats those.

    It knows the block's channel estimates, and assumes that `newton` will set the powers. Its prices need
    an objective that is a sum over the UEs, and combiners that do not depend on the links. So under
    `objective="min"` or `beamforming="mmse"` it leaves all links on.
    """

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._applies = self.scenario.objective != "min" and self.scenario.beamforming != "mmse"
        if self._applies:  # so that no decision pays for compiling
            self._search(_silent_block(self.scenario), np.ones(self.scenario.num_ues))

    def choose(self, fields: Arrays) -> Array:
        links = np.ones(fields["link_load"].shape, bool)
        if not self._applies:
            return links
        # `_knowledge()` is slow, since it builds the observation again to check that it is the current one.
        # So it is called only to raise its error, when the batch size or the beams do not match.
        each = knowledge_of(self._env)
        if len(each) != len(links):
            each = self._knowledge()
        weights, loads = self.spaces.objective.rate_weights(fields), np.empty(links.shape)

        def choose_slice(start: int, stop: int) -> None:
            for env in range(start, stop):
                links[env], loads[env] = self._search(each[env], weights[env])

        run_split(choose_slice, len(links), min(self.threads, len(links)))
        if np.abs(loads - fields["link_load"]).max(initial=0) > 1e-5:
            self._knowledge()
        return links

    def _search(self, known: Arrays, weights: Array) -> tuple[Array, Array]:
        """One network's links (K, M), and each link's share of its stream's power with all links on."""
        scenario, dl = self.scenario, slice(self.scenario.num_dl)
        streams, problem = _all_links_on(scenario, known)
        load, arrays = streams[1], (problem.snr, problem.inr, problem.ap_share)
        batch_of_one, order = tuple(array[None] for array in arrays), np.argsort(-load, kind="stable")

        floor_nats = scenario.min_rate / scenario.time_share * math.log(2)
        nats_per_reward = math.log(2) / (scenario.prelog * scenario.time_share)
        nats_per_w = nats_per_reward * scenario.watt_price * w_per_radiated_w(scenario)
        link_fee = scenario.watt_price * w_per_carried_se(scenario)  # as a share of the UE's rate
        penalty, sending = self.spaces.objective.floor_penalty, sends(known["modes"])

        links, level, costs = np.ones(load.shape, bool), np.empty(len(weights)), np.zeros(len(weights))
        best, best_nats, net_weights = links.copy(), -np.inf, weights.copy()
        floors = np.full((1, len(weights)), floor_nats), np.full((1, len(weights)), penalty)
        for tolerances in (*TOLERANCES, None):  # the last pass only scores the last round
            if scenario.watt_price:
                net_weights[dl] = 1 - link_fee * (links & sending).sum(-1)
                weights, costs = np.maximum(net_weights, 0), nats_per_w * problem.cap_w
            solve_batch(0, 1, batch_of_one, weights[None], costs[None], *floors, ALL_STAGES, level[None])
            nats = np.log1p(problem.snr * level / problem.disturbance(level))
            total_nats = net_weights @ nats - penalty * np.maximum(floor_nats - nats, 0).sum() - costs @ level
            if total_nats > best_nats:
                best, best_nats = links.copy(), total_nats
            if tolerances is not None:
                slope, price, ap_price = shadow_prices(arrays, level, weights, costs, floor_nats, penalty)
                ap_price += nats_per_w * scenario.ap_budget_w
                fees = link_fee * nats / np.maximum(slope, 1e-30)
                flip_links(streams, order, price, ap_price, fees, tolerances, links)
                mask_problem(streams, links, arrays)
        return best, load


def _beams(scenario: Scenario, known: Arrays) -> tuple[Array, Array]:
    """As `steer`, for ZF and MR, in a fraction of its time."""
    kind, in_use = compiled_beams.BEAMFORMERS[scenario.beamforming], antennas_in_use(scenario, known["modes"])
    beams = np.empty_like(known["h_dl_est"]), np.empty_like(known["h_ul_est"])
    for way, used, out in zip(("dl", "ul"), in_use, beams, strict=True):
        estimates, error = known[f"h_{way}_est"], known[f"err_{way}"]
        for_mmse_only = error, 0.0, estimates[:0], 0.0, 0.0
        if not compiled_beams.steer(kind, estimates, *for_mmse_only, scenario.antenna_ap, used, out):
            precoders, combiners = steer(scenario, known)  # the estimates are nearly parallel
            return np.ascontiguousarray(precoders), np.ascontiguousarray(combiners)
    return beams


def _all_links_on(scenario: Scenario, known: Arrays) -> tuple[tuple[Array, Array, Array], PowerProblem]:
    """The kernels' `streams`, and the block's power problem."""
    dl, ul, size = slice(scenario.num_dl), slice(scenario.num_dl, None), scenario.num_ues
    precoders, combiners = _beams(scenario, known)
    paths = np.zeros((scenario.num_antennas, size), complex)
    snr, inr = np.empty(size), np.zeros((size, size))
    paths[:, dl] = known["h_dl_est"].T
    inr[ul, ul] = np.abs(combiners @ known["h_ul_est"].T) ** 2
    snr[:] = inr.diagonal()
    np.fill_diagonal(inr, 0)
    inr[ul, ul] += per_ap(scenario, np.abs(combiners) ** 2) @ known["err_ul"].T
    if scenario.full_duplex:
        paths[:, ul] = (combiners @ known["g_ap"]).T
        inr[dl, ul] = np.abs(known["g_cci_est"]) ** 2 + known["err_cci"]

    dl_scale, ul_scale = scenario.ap_budget_w / scenario.noise_w, scenario.ul_budget_w / scenario.noise_w
    amplitude, load = split_streams(
        math.sqrt(dl_scale) * paths, precoders, scenario.antenna_ap, scenario.num_aps
    )
    streams = amplitude.view(float), load, dl_scale * known["err_dl"]
    arrays = ul_scale * snr, ul_scale * inr, np.empty(load.shape)
    mask_problem(streams, np.ones(load.shape, bool), arrays)
    return streams, PowerProblem(scenario, *arrays)


def _silent_block(scenario: Scenario) -> Arrays:
    """The knowledge of a network whose channels are all zero."""
    antennas, cci = scenario.num_antennas, np.zeros((scenario.num_dl, scenario.num_ul))
    known: Arrays = {"g_cci_est": cci, "err_cci": cci, "g_ap": np.zeros((antennas, antennas))}
    for way, count in (("dl", scenario.num_dl), ("ul", scenario.num_ul)):
        known[f"h_{way}_est"] = np.zeros((count, antennas), complex)
        known[f"err_{way}"] = np.zeros((count, scenario.num_aps))
    return known | {"modes": np.full(scenario.num_aps, BOTH)}
