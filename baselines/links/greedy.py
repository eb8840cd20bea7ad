"""The policy `greedy`, over links."""

import math

import numpy as np

from fdcf_gym.baselines.links.greedy_kernel import flip_links, shadow_prices, split_streams
from fdcf_gym.baselines.powers.interior_point import ALL_STAGES, solve_batch
from fdcf_gym.engine.compiled import CompiledNetwork
from fdcf_gym.model.consumption import w_per_carried_se, w_per_radiated_w
from fdcf_gym.model.link_effects import paths_to_receivers, unknown_link_leaks
from fdcf_gym.policies.access import knowledge_of
from fdcf_gym.policies.base import Baseline
from fdcf_gym.policies.source import Env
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

    follows = "sum", "fair"

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env, seed)
        scenario = self.scenario
        self._applies = self.spaces.objective.is_sum_over_ues and not scenario.beamformer.suppresses_downlink
        if self._applies:  # search an arbitrary block, so that no decision pays for compiling
            network = CompiledNetwork(scenario, 1)
            network.reset(network.draw_drops([np.random.default_rng(0)]))
            network.set_pilots(network.heap_pilots())
            known = network.large_scale(0, network.drops[0]) | network.estimated(0)
            self._search(CompiledNetwork(scenario, 1), known, np.ones(scenario.num_ues))

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_networks": {}}

    def choose(self, fields: Arrays) -> Array:
        links = np.ones(fields["link_load"].shape, bool)
        if not self._applies:
            return links
        # `_knowledge()` is slow, since it builds the observation again to check that it is the current one.
        # So it is called only to raise its error, when the batch size or the beams do not match.
        knowledge = knowledge_of(self._env)
        if len(knowledge) != len(links):
            knowledge = self._knowledge()
        weights, loads = self.spaces.world.rate_weights(fields), np.empty(links.shape)
        networks = vars(self).setdefault("_networks", {})  # one for each thread

        def choose_slice(start: int, stop: int) -> None:
            if start not in networks:
                networks[start] = CompiledNetwork(self.scenario, 1)
            for env in range(start, stop):
                links[env], loads[env] = self._search(networks[start], knowledge[env], weights[env])

        threads = 1 if "beamforming" in self.scenario.functions else self.threads  # it may not be thread-safe
        run_split(choose_slice, len(links), min(threads, len(links)))
        if np.abs(loads - fields["link_load"]).max(initial=0) > 1e-5:
            self._knowledge()
        return links

    def _search(self, network: CompiledNetwork, known: Arrays, weights: Array) -> tuple[Array, Array]:
        """One network's links (K, M), and each link's share of its stream's power with all links on."""
        scenario, dl = self.scenario, slice(self.scenario.num_dl)
        network.adopt(known)
        beams = network.beams[0, dl], network.beams[0, dl.stop :]
        scale = scenario.ap_budget_w / scenario.noise_w
        paths = np.ascontiguousarray(math.sqrt(scale) * paths_to_receivers(scenario, known, beams[1]).T)
        amplitude, load = split_streams(paths, beams[0], scenario.antenna_ap, scenario.num_aps)
        streams, order = (amplitude.view(float), load), np.argsort(-load, kind="stable")
        floor_nats = scenario.min_rate / scenario.time_share * math.log(2)
        nats_per_reward = math.log(2) / (scenario.prelog * scenario.time_share)
        nats_per_w = nats_per_reward * scenario.watt_price * w_per_radiated_w(scenario)
        link_fee = scenario.watt_price * w_per_carried_se(scenario)  # as a share of the UE's rate
        penalty, in_cluster = self.spaces.objective.floor_penalty, network.clusters[0, dl]

        links, level, costs = np.ones(load.shape, bool), np.empty(len(weights)), np.zeros(len(weights))
        best, best_nats, net_weights = links.copy(), -np.inf, weights.copy()
        floors = np.full((1, len(weights)), floor_nats), np.full((1, len(weights)), penalty)
        for tolerances in (*TOLERANCES, None):  # the last pass only scores the last round
            batch = network.problem()
            problem, batch_of_one = batch.at(0), (batch.snr, batch.inr, batch.ap_share)
            if scenario.watt_price:
                net_weights[dl] = 1 - link_fee * (links & in_cluster).sum(-1)
                weights, costs = np.maximum(net_weights, 0), nats_per_w * problem.cap_w
            solve_batch(0, 1, batch_of_one, (weights[None], costs[None], *floors), ALL_STAGES, level[None])
            nats = np.log1p(problem.snr * level / problem.disturbance(level))
            total_nats = net_weights @ nats - penalty * np.maximum(floor_nats - nats, 0).sum() - costs @ level
            if total_nats > best_nats:
                best, best_nats = links.copy(), total_nats
            if tolerances is not None:
                coupling = problem.snr, problem.inr, problem.ap_share
                slope, price, ap_price = shadow_prices(coupling, level, weights, costs, floor_nats, penalty)
                ap_price += nats_per_w * scenario.ap_budget_w
                fees = link_fee * nats / np.maximum(slope, 1e-30)
                at_ues, at_combiners = unknown_link_leaks(scenario, known, *beams, scale * price)
                link_costs = at_ues + at_combiners + ap_price * load
                flip_links(streams, order, price, link_costs, fees, tolerances, links)
                network.set_links(links[None])
        return best, load
