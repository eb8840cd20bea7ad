"""A batch of networks that go from block to block together. It knows nothing of tasks or rewards."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from fdcf_gym.model.ap_channel import estimate_ap_channel, unknown_ap_gains
from fdcf_gym.model.association import link_ratios
from fdcf_gym.model.beams import ap_channel, make_beams
from fdcf_gym.model.block import by_direction, estimate_channels, named_errors, transmitted
from fdcf_gym.model.clusters import in_direction, known_clusters, serving, slot_aps
from fdcf_gym.model.consumption import FixedConsumption, fixed_consumption
from fdcf_gym.model.coupling import problem_of_beams
from fdcf_gym.model.drop import Drop, Drops, draw_drop
from fdcf_gym.model.fading import draw_block, draws_per_block
from fdcf_gym.model.fading_models import Tuned, fading_of
from fdcf_gym.model.link_effects import link_effects
from fdcf_gym.model.mobility import fading_memory, move
from fdcf_gym.model.modes import BOTH, antennas_in_use
from fdcf_gym.model.pilots import heap_assignment
from fdcf_gym.model.rates import PowerProblem
from fdcf_gym.model.scattering import with_covariances
from fdcf_gym.model.training import Estimator
from fdcf_gym.scenario import Scenario
from fdcf_gym.support.copies import OwnsArrays
from fdcf_gym.support.types import Array, Arrays, Record

NO_PILOT = -1
_CACHE_LINE_BYTES = 64


def _aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = complex) -> Array:
    """`np.zeros` that starts on a cache line. NumPy's may not, which slows a block's kernels by up to 5 %."""
    size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    padded = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    start = -padded.ctypes.data % _CACHE_LINE_BYTES
    return padded[start : start + size_bytes].view(dtype).reshape(shape)


class Network(OwnsArrays):
    """The reference engine, on `model/`. Arrays lead with the batch axis, and are reused between blocks.

    The order of calls is `reset`, `set_pilots`, `set_modes` and `set_clusters`, then for each block
    `set_served`, `set_links`, `transmit` and `advance`. Modes, clusters and links are all on until they are
    set, and a drop that sets who is served does so in every block. A block is estimated when something first
    needs its channels.
    """

    _G_AP_DTYPE: type[np.generic] = np.complex128
    served: Array | None = None  # (batch, U); None for all UEs
    chosen_clusters: Array | None = None  # (batch, U, M); None while all APs of a UE's direction serve it
    _all_aps: Array | None = None  # that mask, once it has been asked for
    _TUNED: ClassVar[Tuned] = {}
    _estimators: tuple[Estimator, Estimator] | None = None
    _adopted: Arrays | None = None  # the `knowledge()` that was passed to `adopt`, if any

    def __init__(self, scenario: Scenario, batch: int, threads: int = 1) -> None:
        self.scenario, self.batch, self.threads = scenario, batch, min(threads, batch)
        ues, antennas = scenario.num_ues, scenario.num_antennas
        self.drops = Drops([], {})
        self.block, self._keys = 0, np.zeros(batch, np.uint64)
        self.g_ap = _aligned_zeros((batch, antennas, antennas), self._G_AP_DTYPE)  # as the processor knows it
        self.draws = _aligned_zeros((batch, draws_per_block(scenario)))
        self._previous_draws = _aligned_zeros(self.draws.shape)
        self._memory = 0.0  # the fading's correlation with the previous block
        self.estimates = _aligned_zeros((batch, ues, antennas))
        self.cci_estimates = np.zeros((batch, scenario.num_ul, scenario.num_dl), complex)
        self.beams = _aligned_zeros(self.estimates.shape)  # precoders, then combiners, with all links on
        self._all_on = self._empty_problem()  # the block's power problem with all links on
        self._problem: PowerProblem | None = None
        self.association: Array | None = None
        self.in_use = np.ones((batch, 2, antennas))  # 1 for each antenna that sends, then that listens
        self.modes = self._all_both = np.full((batch, scenario.num_aps), BOTH)
        self._fixed_consumption = fixed_consumption(scenario, self.modes)

    def signed_log1p(self, values: Array, inner: float, outer: float) -> Array:
        """outer · sign(x) · log(1 + inner · |x|), the compression of observations. An engine may tune it."""
        return np.asarray(outer * np.copysign(np.log1p(inner * np.abs(values)), values))

    def flat_problem(self, outer: float) -> Array:
        """The power problem as float32 rows: outer · log(1 + x) of `snr` and `inr`, then `ap_share`."""
        problem = self.problem()
        parts = outer * np.log1p(problem.snr), outer * np.log1p(problem.inr), problem.ap_share
        return np.concatenate([array.reshape(self.batch, -1) for array in parts], 1, dtype=np.float32)

    def _empty_problem(self) -> PowerProblem:
        scenario, ues = self.scenario, self.scenario.num_ues
        shapes = (ues,), (ues, ues), (scenario.num_dl, scenario.num_aps)
        return PowerProblem(scenario, *(np.empty((self.batch, *shape)) for shape in shapes))

    def draw_drops(self, rngs: Sequence[np.random.Generator]) -> Drops:
        """A new drop from each random generator, to pass to `reset`."""
        return with_covariances(self.scenario, self._new_drops(rngs))

    def _new_drops(self, rngs: Sequence[np.random.Generator]) -> Drops:
        return Drops.of([draw_drop(self.scenario, rng) for rng in rngs])

    def moved_drops(self) -> Drops:
        """The drops once the UEs have gone from the last block's places to this one's."""
        return with_covariances(self.scenario, self._moved_drops())

    def _moved_drops(self) -> Drops:
        return move(self.scenario, self.drops, self.block)

    def reset(self, drops: Drops) -> None:
        """Start at block 0 of these drops, with no pilots yet and every AP serving both directions."""
        self.set_drops(drops)
        self.fading, self._adopted = fading_of(drops.arrays), None
        self.set_pilots(np.full((self.batch, self.scenario.num_ues), NO_PILOT))
        if self.modes is not self._all_both or self.chosen_clusters is not None:
            self.set_modes(self._all_both)
        self.beta_ap, self._keys = drops.arrays["beta_ap"], np.array(drops.keys, np.uint64)
        self.block, self._memory, self.served = 0, 0.0, None
        self._draw_ap_channels()

    def set_drops(self, drops: Drops) -> None:
        """Take new positions and gains for the same APs and UEs. The decisions stay."""
        self._estimators = self._problem = None
        self.drops, self.beta, self.beta_cci = drops, drops.arrays["beta"], drops.arrays["beta_cci"]
        self.derived_from_gains: Arrays = {}  # the callers' cache, emptied when the gains change

    def _draw_ap_channels(self) -> None:
        for env, drop in enumerate(self.drops):
            self.g_ap[env] = estimate_ap_channel(self.scenario, drop)

    def set_pilots(self, pilots: Array) -> None:
        """Assign the pilots (batch, U)."""
        self.pilots, self.association, self._problem, self._estimators = pilots, None, None, None

    @property
    def estimators(self) -> tuple[Estimator, Estimator]:
        """The channel estimators of the APs and of the DL UEs, made when they are first needed."""
        if self._estimators is None:
            arguments = self.drops.arrays, self.pilots, self.served, self._TUNED
            self._estimators = self.fading.estimators(self.scenario, *arguments)
        return self._estimators

    @property
    def at_aps(self) -> Estimator:
        return self.estimators[0]

    @property
    def at_ues(self) -> Estimator:
        return self.estimators[1]

    def set_served(self, served: Array) -> None:
        """Choose the UEs (batch, U) to serve. The others send no pilot, and get no beam and no power."""
        self.served = served
        self.set_pilots(self.pilots)

    def heap_pilots(self) -> Array:
        """The pilots (batch, U) that the paper's Algorithm 1 assigns."""
        return np.array([heap_assignment(self.scenario, beta) for beta in self.beta])

    def set_modes(self, modes: Array) -> None:
        """Choose the directions that each AP serves, (batch, M). All clusters and links go back on."""
        self.modes, self.association, self._problem = modes, None, None
        self.chosen_clusters = self._all_aps = None
        self.in_use[:] = antennas_in_use(self.scenario, modes)
        self._fixed_consumption = fixed_consumption(self.scenario, modes)

    def set_clusters(self, clusters: Array) -> None:
        """Choose each UE's APs, (batch, U, M), among those of its direction. All links go back on."""
        self.chosen_clusters, self.association, self._problem = clusters, None, None
        self._fixed_consumption = self._fixed_consumption._replace(carriers=clusters.sum(-1, dtype=float))

    @property
    def clusters(self) -> Array:
        """Each UE's APs, (batch, U, M). Callers must not change it."""
        if self.chosen_clusters is not None:
            return self.chosen_clusters
        if self._all_aps is None:
            self._all_aps = in_direction(self.scenario, self.modes)
        return self._all_aps

    def serving(self) -> Array:
        """The APs that serve each UE, (batch, U, M): its cluster, less the links that are off."""
        return serving(self.scenario, self.clusters, self.association)

    def slot_aps(self, heard: Array, clusters: Array, size: int) -> tuple[Array, Array]:
        """`model.clusters.slot_aps`, which an engine may tune."""
        return slot_aps(heard, clusters, size)

    def has_ap(self) -> Array:
        """Which UEs (batch, U) may send data: all but those whose chosen cluster is empty."""
        if self.chosen_clusters is None:
            return np.ones((self.batch, self.scenario.num_ues), bool)
        return np.asarray(self.chosen_clusters.any(-1))

    def _without_lone_ues(self, problem: PowerProblem) -> PowerProblem:
        return problem if self.chosen_clusters is None else problem.for_ues_with_aps(self.has_ap())

    def fixed_consumption(self) -> FixedConsumption:
        if self.association is None:
            return self._fixed_consumption
        return self._fixed_consumption._replace(carriers=self.serving().sum(-1, dtype=float))

    def adopt(self, known: Arrays) -> None:
        """Make the block in a `knowledge()` the current block of this batch of one, with all links on."""

        def joined(pattern: str) -> Array:
            return np.concatenate([known[pattern.format("dl")], known[pattern.format("ul")]])[None]

        self._adopted, self.pilots = known, known["pilots"][None]
        self.served = known["scheduled"][None] if "scheduled" in known else None
        self.beta, self.beta_ap = joined("beta_{}"), known["beta_ap"][None]
        error, cci_error = joined("err_{}"), known["err_cci"].T[None].copy()
        # Nothing is estimated here, so the errors also fill the estimators' unused fields.
        error_cov = joined("err_cov_{}") if "err_cov_dl" in known else None
        at_aps = Estimator(self.pilots, error, error, error, error_cov)
        self._estimators = at_aps, Estimator(self.pilots, cci_error, cci_error, cci_error)
        if self.chosen_clusters is not None or not np.array_equal(known["modes"], self.modes[0]):
            self.set_modes(known["modes"][None])
        if not np.array_equal(clusters := known_clusters(self.scenario, known)[None], self.clusters):
            self.set_clusters(clusters)
        self.g_ap[0], self.cci_estimates[0] = ap_channel(known), known["g_cci_est"].T
        self.estimates[:] = joined("h_{}_est")
        self._fill_problem(None, self._all_on)
        self.association, self._problem = None, self._without_lone_ues(self._all_on)

    def advance(self, pilots: Array | None = None) -> None:
        """Go to the next block, with new pilots if given."""
        self.block, self.association, self._problem = self.block + 1, None, None
        if self.scenario.fading_ages:
            self.draws, self._previous_draws = self._previous_draws, self.draws
            self._memory = self._memory or fading_memory(self.scenario)
        if pilots is not None:
            self.set_pilots(pilots)

    def saved(self) -> Record:
        """The engine's state as plain data, from which `restore` rebuilds the rest."""
        saved = {name: getattr(self, name) for name in ("block", "pilots", "modes", "served", "association")}
        draws = (self.draws, self._previous_draws) if self.scenario.fading_ages else None
        return saved | {"drops": vars(self.drops), "draws": draws, "clusters": self.chosen_clusters}

    def restore(self, saved: Record) -> None:
        self.reset(Drops(**saved["drops"]))
        self.block, self.pilots, self.served = saved["block"], saved["pilots"], saved["served"]
        if saved["draws"]:
            self.draws, self._previous_draws = saved["draws"]
            self._memory = fading_memory(self.scenario) if self.block else 0.0
        self.set_modes(saved["modes"])
        if saved.get("clusters") is not None:
            self.set_clusters(saved["clusters"])
        # Old pickles may hold the last episode's links. Without pilots, a kernel would write out of bounds.
        if saved["association"] is not None and NO_PILOT not in self.pilots:
            self.set_links(saved["association"])

    def past_draws(self, env: int, block: int) -> Array:
        """The random draws of this block or the previous one: stored if UEs move, and else drawn again."""
        if self.scenario.fading_ages:
            stored: Array = (self.draws if block == self.block else self._previous_draws)[env]
            return stored
        return draw_block(self.scenario, self.drops[env].key, block, self.draws[env], 0.0)

    def problem(self) -> PowerProblem:
        """This block's power problem, as the decisions so far have left it."""
        if self._problem is None:
            self._estimate_block()
            self._problem = self._without_lone_ues(self._all_on)
        return self._problem

    def set_links(self, association: Array) -> None:
        """Choose the DL links (batch, K, M) that are on, and update the block's power problem."""
        self.problem()
        self._fill_problem(association, problem := self._empty_problem())
        self.association, self._problem = association, self._without_lone_ues(problem)

    def _estimate_block(self) -> None:
        """Draw this block's channels, estimate them, and work out the problem with all links on."""
        for env, drop in enumerate(self.drops):
            draws = self.draws[env]
            draws[:] = draw_block(
                self.scenario, drop.key, self.block, self._previous_draws[env], self._memory
            )
            self.fading.replace_draws(self.scenario, drop, self.block, draws)
            channels = estimate_channels(self.scenario, self.at_aps.at(env), self.at_ues.at(env), draws)
            self.estimates[env] = np.concatenate([channels["h_dl_est"], channels["h_ul_est"]])
            self.cci_estimates[env] = channels["g_cci_est"].T
        self._fill_problem(None, self._all_on)

    def _fill_problem(self, association: Array | None, out: PowerProblem) -> None:
        """Make the beams for these links, and their problem. With all links on, the beams are kept."""
        for env in range(self.batch):
            self._fill_readably(env, association, out)

    def _fill_readably(self, env: int, association: Array | None, out: PowerProblem) -> None:
        """`_fill_problem` for one network, with the NumPy functions of `model/`."""
        known = self._known(env)
        beams = make_beams(self.scenario, known, self.links(env, association))
        problem = problem_of_beams(self.scenario, known, *beams)
        out.snr[env], out.inr[env], out.ap_share[env] = problem.snr, problem.inr, problem.ap_share
        if association is None:
            self.beams[env] = np.concatenate(beams)

    def equal_powers(self) -> Array:
        """The power action (batch, U) of the rule `equal`: equal watts within each direction."""
        problem = self.problem()
        return np.asarray(problem.to_action(problem.in_proportion(1.0)))

    def transmit(self, action: Array) -> Arrays:
        """Play the power actions (batch, U). Returns the rates and powers, named as in a step's info."""
        if self.chosen_clusters is not None:
            action = np.where(self.has_ap(), action, -1.0)
        if self.served is None:
            return self._transmit(action)
        return self._transmit(np.where(self.served, action, -1.0)) | {"scheduled": self.served.copy()}

    def _transmit(self, action: Array) -> Arrays:
        problem = self.problem()
        return transmitted(problem, self.fixed_consumption(), problem.from_action(action))

    def link_ratios(self) -> Array:
        """Each AP's part in each DL UE's signal power, (batch, K, M), with all links on."""
        self.problem()
        dl = slice(0, self.scenario.num_dl)
        return link_ratios(self.scenario, self.estimates[:, dl], self.beams[:, dl])

    def link_effects(self, weights: Array) -> Array:
        """The effects (batch, 5, K, M) of switching off each link alone, as in `model.link_effects`."""
        self.problem()
        effects = []
        for env, beams in enumerate(self.beams):
            precoders, combiners = np.split(beams, [self.scenario.num_dl])
            effects.append(link_effects(self.scenario, self._known(env), precoders, combiners, weights[env]))
        return np.array(effects)

    def links(self, env: int, association: Array | None) -> Array:
        """One network's links (K, M) in `association`, where None stands for all links on."""
        shape = self.scenario.num_dl, self.scenario.num_aps
        return np.ones(shape, bool) if association is None else association[env]

    def large_scale(self, env: int, drop: Drop) -> Arrays:
        """What is known of one network before any pilot is sent."""
        scenario = self.scenario
        known = by_direction(scenario, "beta_{}", drop.beta) | {
            "beta_cci": drop.beta_cci,
            "beta_ap": drop.beta_ap,
        }
        if drop.cov is not None:
            known |= by_direction(scenario, "cov_{}", drop.cov)
        known |= self._ap_channel_known(env, drop)
        return known | {"noise_w": np.array(scenario.noise_w), "antenna_ap": scenario.antenna_ap}

    def _ap_channel_known(self, env: int, drop: Drop) -> Arrays:
        """The entries of `knowledge()` for the channel between APs: exact, or an estimate and its error."""
        scenario, g_ap = self.scenario, self.g_ap[env].astype(complex)
        if scenario.ap_csi_error_db is None:
            return {"g_ap": g_ap}
        return {
            "g_ap_est": g_ap,
            "err_ap": unknown_ap_gains(scenario, drop.beta_ap),
        }

    def estimated(self, env: int) -> Arrays:
        """What this block's pilots add to `large_scale`: one network's estimates and their errors."""
        self.problem()
        return self._estimated(env)

    def _estimated(self, env: int) -> Arrays:
        at_aps = self.at_aps.at(env)
        return {
            **by_direction(self.scenario, "h_{}_est", self.estimates[env]),
            **named_errors(self.scenario, at_aps.error, at_aps.error_cov, self.at_ues.error[env]),
            "g_cci_est": self.cci_estimates[env].T,
            "pilots": self.pilots[env],
            "modes": self.modes[env],
            "clusters": self.clusters[env],
            **({} if self.served is None else {"scheduled": self.served[env]}),
        }

    def _known(self, env: int) -> Arrays:
        """One network's `knowledge()`, as a beamformer gets it."""
        return self._adopted or self.large_scale(env, self.drops[env]) | self._estimated(env)
