"""The link-power network, which chooses a power for each link.

The network is an unfolded solver. At the best powers, each link's benefit to its UE equals its harm to the
others plus the price of its AP's power. Each round works those out at the powers so far, and multiplies each
power by a learnt function of their ratio. It also learns each UE's weight, which serves to meet the rate
floors and to lift the least rate.
"""

import math
from collections.abc import Sequence
from typing import Any

from fdcf_gym.agents.networks.layers import Dense, Player
from fdcf_gym.model.consumption import w_per_radiated_w
from fdcf_gym.model.link_problem import LinkPowerProblem, Reception
from fdcf_gym.model.objective import floor_sinr, objective_of
from fdcf_gym.support.tensors import library_of

ROUNDS, WIDTH = 12, 16
_UE_FEATURES, _LINK_FEATURES, _UL_FEATURES = 7, 9, 4
# A round's layers: read a UE; its weight and its messages; read a link; its step; read a UL UE; its step.
ROUND_LAYERS = (
    (_UE_FEATURES, WIDTH),
    (WIDTH, 2 + WIDTH),
    (_LINK_FEATURES, WIDTH),
    (WIDTH, 2),
    (_UL_FEATURES, WIDTH),
    (WIDTH, 2),
)
LAYERS = ROUND_LAYERS * ROUNDS
LEAST_SHARE = 1e-6
_TINY = 1e-12


def _stacked(*features: Any) -> Any:
    return library_of(features[0]).stack(features, -1)


def _squashed(log_ratio: Any) -> Any:
    return library_of(log_ratio).tanh(log_ratio / 3)


def _ue_features(problem: LinkPowerProblem, reception: Reception, log_weight: Any) -> Any:
    library, scenario = library_of(log_weight), problem.scenario
    log_sinr = library.log(reception.sinr + 1e-6)
    has_floor = objective_of(scenario).floor_penalty and scenario.min_rate
    margin = log_sinr - math.log(floor_sinr(scenario)) if has_floor else 0 * log_sinr + 20
    return _stacked(
        log_sinr / 3,
        library.tanh(margin / 2),
        library.tanh(4 * margin),
        _squashed(3 * (log_sinr - log_sinr.mean(-1)[..., None])),
        library.tanh(2 * (log_sinr - library.amin(log_sinr, -1)[..., None])),
        log_weight / 2,
        library.log(reception.disturbance) / 4,
    )


def _step(outputs: Any, log_ratio: Any) -> Any:
    """The change of a power's logarithm. With outputs of 0, it is a plain fixed-point step."""
    return 3 * library_of(outputs).tanh(((1 + outputs[..., 0]) * log_ratio + outputs[..., 1]) / 3)


def forward(layers: Sequence[Any], problem: LinkPowerProblem) -> tuple[Any, Any]:
    """The links' shares (B, K, M) and the UL levels (B, L), within the limits."""
    library, scenario = library_of(problem.links), problem.scenario
    links, num_dl = problem.links, scenario.num_dl
    log, link_estimate = library.log, problem.estimate_power[..., :num_dl, :] * links
    quality = link_estimate / (problem.gain + _TINY) / int(scenario.antennas.max())
    shares = 0.25 * link_estimate / (link_estimate.sum(-1)[..., None] + _TINY) + LEAST_SHARE * links
    last_step = 0 * links
    ul_sends = None if problem.has_ap is None else problem.has_ap[..., num_dl:]
    log_weight = 0 * problem.estimate_power[..., 0]
    ul_level, last_ul_step = log_weight[..., num_dl:] + 0.5, log_weight[..., num_dl:]
    nats_per_w = (
        scenario.watt_price * w_per_radiated_w(scenario) * math.log(2) / scenario.prelog / scenario.time_share
    )
    shares = shares / shares.sum(-2)[..., None, :].clip(min=1)
    for first in range(0, len(layers), len(ROUND_LAYERS)):
        read_ue, weigh, read_link, step_link, read_ul, step_ul = layers[first : first + len(ROUND_LAYERS)]
        reception = problem.reception(shares, ul_level if ul_sends is None else ul_level * ul_sends)
        ue_outputs = weigh(read_ue(_ue_features(problem, reception, log_weight)).clip(min=0))
        log_weight = (log_weight + ue_outputs[..., 0]).clip(-8, 8)
        push, message = ue_outputs[..., 1], ue_outputs[..., 2:]
        slope = library.exp(log_weight) * reception.sinr / (1 + reception.sinr) + _TINY
        slopes = problem.slopes(reception, slope)

        # Benefit, leak and harm are derivatives with respect to the logarithm of the link's share.
        amplitude, use = library.sqrt(shares + _TINY), shares.sum(-2)[..., None, :]
        benefit, leak = (
            amplitude / 2 * link_slope.clip(min=0) for link_slope in (slopes.link_benefit, slopes.link_leak)
        )
        harm = shares * (slopes.link_harm + nats_per_w * scenario.ap_budget_w) + leak + _TINY
        gained, lost = benefit.sum(-2)[..., None, :], harm.sum(-2)[..., None, :].clip(min=_TINY)
        paid = shares * (gained - lost).clip(min=0) * use**3  # an AP's price, which fades with spare power
        log_benefit, log_share = log(benefit + _TINY), log(shares + _TINY)
        log_ratio = (log_benefit - log(harm + paid)).clip(-6, 6)
        features = _stacked(
            log_ratio / 2,
            _squashed(log_benefit - log(harm)),
            log_share / 5 + 1,
            (log_benefit - log(slope[..., :num_dl, None])).clip(min=-15) / 5 + 1,
            last_step,
            quality,
            leak / harm,
            use + 0 * shares,
            _squashed(log((gained + _TINY) / lost)) + 0 * shares,
        )
        outputs = step_link((read_link(features) + message[..., :num_dl, None, :]).clip(min=0))
        last_step = _step(outputs, log_ratio) + push[..., :num_dl, None]
        shares = library.exp((log_share + last_step).clip(math.log(LEAST_SHARE), 3)) * links
        shares = shares / shares.sum(-2)[..., None, :].clip(min=1)

        if scenario.num_ul:
            ul_harm = ul_level * (slopes.ul_harm + nats_per_w * scenario.ul_budget_w) + _TINY
            log_ratio, log_level = log(slope[..., num_dl:] / ul_harm).clip(-6, 6), log(ul_level)
            features = _stacked(log_ratio / 2, log_level / 3 + 1, last_ul_step, ul_level)
            outputs = step_ul((read_ul(features) + message[..., num_dl:, :]).clip(min=0))
            last_ul_step = _step(outputs, log_ratio) + push[..., num_dl:]
            ul_level = library.exp((log_level + last_ul_step).clip(-16, 0))
    return shares, ul_level


class LinkPowerPlayer(Player):
    """Chooses each link's power from `problem()`, since the observation holds no covariances."""

    name, layout = "link_power", [Dense(*sizes) for sizes in LAYERS]

    def act(self, problem: LinkPowerProblem) -> Any:
        return problem.to_action(problem.playable(problem.join(*forward(self.net, problem))))
