"""The physical settings of a network, and the quantities that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from fdcf_gym.inputs.channels import ChannelFunction
from fdcf_gym.inputs.functions import NamedFunction, is_function, named_function
from fdcf_gym.inputs.own_objective import OwnObjective
from fdcf_gym.scenario.beamformer import BUILT_IN_BEAMFORMERS, Beamformer, find_beamformer
from fdcf_gym.support.types import Array

MAX_ANTENNAS, MAX_UES = 4096, 1024
_LIGHT_MPS = 299_792_458.0
# By its bits, the best quantiser's mean square error on a Gaussian signal of power 1 (Max, 1960).
_QUANTISER_ERRORS = {1: 0.3634, 2: 0.1175, 3: 0.03454, 4: 0.009497, 5: 0.002499}
OBJECTIVE_NAMES = ("sum", "min", "fair", "deadline")


def _count(default: int, low: int, high: int) -> int:
    return field(default=default, metadata={"count": (low, high)})


def _number(default: float, low: float, high: float) -> float:
    return field(default=default, metadata={"number": (low, high)})


def _optional_number(low: float, high: float) -> float | None:
    return field(default=None, metadata={"number": (low, high)})


def _optional_count(low: int, high: int) -> int | None:
    return field(default=None, metadata={"count": (low, high)})


def _choice(*choices: str) -> str:
    return field(default=choices[0], metadata={"choices": choices})


def brings_traffic(objective: object) -> bool:
    """Whether a value of `objective`, checked or not, is the one that counts packets."""
    return isinstance(objective, str) and objective.lower() == "deadline"


def _watts(dbm: float) -> float:
    return float(10 ** (dbm / 10 - 3))


@dataclass(frozen=True, kw_only=True)
class Fields:
    """A network and its objective. The defaults are the paper's.

    Each field is also a keyword of `gym.make`. A scenario never changes: use `dataclasses.replace` for a
    changed copy. An AP is an access point, a UE is a user, DL is the downlink and UL the uplink. A name
    ends in its unit, and a function may be given as `"module:function"`.

    Attributes:
        num_aps: M, the number of APs.
        antennas_per_ap: One number, or one for each AP. There are N antennas in all.
        num_dl: K, the UEs that receive. It may be 0.
        num_ul: L, the UEs that send. It may be 0.
        num_pilots: τ, the number of orthogonal pilots.
        coherence_symbols: T, the length of a block.
        radius_m: Of the disc that holds the nodes.
        placement: Nodes lie evenly over the disc's `"area"` or `"radius"`, or over a `"square"` around the
            origin.
        shadowing: The law of each link's random loss: `"lognormal"`, `"uniform"`, or `"correlated"`, which is
            lognormal and alike for nearby UEs.
        shadowing_db: Its standard deviation, or for `"uniform"` its largest value.
        noise_dbm: The noise power at each receiver.
        ul_power_dbm: The most that a UL UE may send.
        pilot_power_dbm: The power of each UE's pilot.
        total_ap_power_dbm: The most that all APs may send, in equal parts.
        residual_si_db: The power gain from an AP's sender to its own receiver (self-interference).
        ap_cancellation_db: How much of all interference between APs is subtracted.
        rician_k_db: The self-interference's fixed part over its scattered part. The UEs' fading is not
            affected.
        bandwidth_hz: It turns SE into bit/s, and does not change the noise.
        min_rate: The floor: the rate that each UE should have, in bit/s/Hz before the prelog.
        qos_penalty: The reward lost for each bit/s/Hz that a UE is under its floor.
        duplex: `"full"` serves both directions at once, `"half"` each for half of the time, and `"simplex"`
            is for a network with one direction.
        csi: Whether the channels are `"estimated"` from pilots, or `"perfect"`.
        beamforming: `"zf"` (zero-forcing), `"mr"` (maximum ratio) or `"mmse"` (minimum mean-square error);
            `"local-mr"`, `"local-mmse"` or `"local-partial-mmse"`, which each AP makes alone; or a
            function (see `fdcf_gym.beams` and `fdcf_gym.local_beams`).
        objective: A block's reward: `"sum"`, `"min"`, `"fair"`, `"deadline"`, or a function of its `info`.
        speed_mps: How fast the UEs move. With `routes`, it sets only how fast their fading changes.
        step_s: The time from one block to the next.
        carrier_hz: It sets how fast a moving UE's fading changes, but not the path loss.
        shadowing_distance_m: The distance over which shadowing changes, if UEs move or it is `"correlated"`.
        ap_duplex: `"half"` forbids any one AP to send and listen at once.
        watt_price: The reward lost for each consumed watt, under `"sum"` or `"deadline"`.
        amplifier_efficiency: An amplifier's radiated over its consumed power.
        antenna_w: What an antenna consumes for each direction that it serves.
        ap_fixed_w: What an AP consumes while awake.
        fronthaul_w_per_gbps: What an AP's link to the processor consumes.
        dl_traffic_mbps: With traffic, each DL UE's mean load.
        ul_traffic_mbps: The same for each UL UE.
        packet_mbit: The size of a packet.
        deadline_s: How long a packet may take: from 1 to 1,000 times `step_s`.
        ap_csi_error_db: The unknown share of the channel between APs. At 0, only its gains are known.
        angular_spread_deg: The standard deviation of a UE's angles of arrival. It correlates the fading over
            an AP's antennas.
        ap_height_m: How far the APs stand over the UEs.
        ap_power_dbm: The most that each AP may send, in place of `total_ap_power_dbm`.
        side_m: The side of the square.
        wrap_around: Whether the square's opposite edges are joined.
        bound: A receiver knows each block's effective channel (`"instantaneous"`), or only its mean
            (`"hardening"`).
        bound_blocks: The blocks that the hardening bound averages over.
        max_aps_per_ue: The most APs that serve one UE.
        max_ues_per_ap: The most UEs that one AP serves in each direction.
        handover_s: In the task `cluster`, how long a UE is interrupted when it gains APs.
        handover_ap_s: What each AP that it gains adds to that.
        adc_bits: The resolution of the APs' analogue-to-digital converters; `None` is ideal.
        csi_delay_s: How long after the pilots the data are sent. Estimates age by `speed_mps`.
        layout: Positions: a file, or a mapping from `"ap"`, `"dl"` and `"ul"` to files or arrays (n, 2).
        gains: Large-scale gains or covariances: an `.npz` or `.mat` file, or a mapping of arrays.
        channels: Channels, block by block: the same, or a function from a NumPy generator to one drop's
            mapping.
        radio_map: Each AP's gain at many points, on which UEs are dropped and move: a file or a mapping.
        routes: The UEs' ways: a table, SUMO's XML, or a list of arrays (samples, 3) of seconds, x and y.
        path_loss: `None` for three slopes, `"umi"` for an urban microcell, or a function from metres to dB.

    Raises:
        ValueError: for an unknown field, or a value that cannot work. The message names the fix.

    Example:
        >>> scenario = fdcf_gym.Scenario(num_dl=20, num_ul=20, beamforming="mmse")
        >>> env = gym.make("FDCellFree-v0", scenario=scenario)
    """

    num_aps: int = _count(64, 1, MAX_ANTENNAS)
    antennas_per_ap: int | Sequence[int] = 2
    num_dl: int = _count(10, 0, MAX_UES)
    num_ul: int = _count(10, 0, MAX_UES)
    num_pilots: int = _count(8, 1, MAX_UES)
    coherence_symbols: int = _count(200, 1, 10**9)
    radius_m: float = _number(1000.0, 0, 100_000)
    placement: str = _choice("area", "radius", "square")
    shadowing: str = _choice("lognormal", "uniform", "correlated")
    shadowing_db: float = _number(8.0, 0, 30)
    noise_dbm: float = _number(-104.0, -180, 0)
    ul_power_dbm: float = _number(23.0, -60, 80)
    pilot_power_dbm: float = _number(23.0, -60, 80)
    total_ap_power_dbm: float = _number(43.0, -60, 100)
    residual_si_db: float = _number(-110.0, -300, 0)
    ap_cancellation_db: float = _number(0.0, 0, 300)
    rician_k_db: float = _number(5.0, -100, 100)
    bandwidth_hz: float = _number(10e6, 1, 10**12)
    min_rate: float = _number(0.5, 0, 50)
    qos_penalty: float = _number(10.0, 0, 10**6)
    duplex: str = _choice("full", "half", "simplex")
    csi: str = _choice("estimated", "perfect")
    beamforming: Any = field(default="zf", metadata={"names": tuple(BUILT_IN_BEAMFORMERS)})
    objective: Any = field(default="sum", metadata={"names": OBJECTIVE_NAMES})
    speed_mps: float = _number(0.0, 0, 1000)
    step_s: float = _number(0.01, 0, 3600)
    carrier_hz: float = _number(1.9e9, 1, 10**13)
    shadowing_distance_m: float = _number(50.0, 0.001, 10**9)
    ap_duplex: str = _choice("full", "half")
    watt_price: float = _number(0.0, 0, 10**6)
    amplifier_efficiency: float = _number(0.4, 0.001, 1)
    antenna_w: float = _number(0.2, 0, 10**4)
    ap_fixed_w: float = _number(0.825, 0, 10**4)
    fronthaul_w_per_gbps: float = _number(0.25, 0, 10**4)
    dl_traffic_mbps: float = _number(30.0, 0, 10**12)
    ul_traffic_mbps: float = _number(30.0, 0, 10**12)
    packet_mbit: float = _number(2.0, 1e-6, 10**12)
    deadline_s: float = _number(0.1, 0, 10**7)
    ap_csi_error_db: float | None = _optional_number(-300, 0)
    angular_spread_deg: float | None = _optional_number(0, 180)
    ap_height_m: float = _number(0.0, 0, 100_000)
    ap_power_dbm: float | None = _optional_number(-60, 100)
    side_m: float = _number(1000.0, 0.001, 200_000)
    wrap_around: bool = False
    bound: str = _choice("instantaneous", "hardening")
    bound_blocks: int = _count(200, 2, 10**7)
    max_aps_per_ue: int | None = _optional_count(1, MAX_ANTENNAS)
    max_ues_per_ap: int | None = _optional_count(1, MAX_UES)
    handover_s: float = _number(0.2, 0, 3600)
    handover_ap_s: float = _number(0.05, 0, 3600)
    adc_bits: int | None = _optional_count(1, 16)
    csi_delay_s: float = _number(0.0, 0, 3600)
    # Each of these is replaced by an object that holds what was read.
    layout: Any = None  # a file's path, or a mapping from kinds to paths or arrays
    gains: Any = None  # an .npz or .mat file's path, or a mapping of arrays
    channels: Any = None  # the same, or a function
    radio_map: Any = None  # an .npz or .mat file's path, or a mapping of arrays
    routes: Any = None  # a file's path, or a list of arrays
    path_loss: Any = None  # a function, or "module:function"

    # Derived quantities, for the package's own use.

    @cached_property
    def functions(self) -> dict[str, NamedFunction]:
        """The user's functions, by their settings."""
        values = {"objective": self.objective, "beamforming": self.beamforming}
        functions = {
            name: named_function(name, value) for name, value in values.items() if is_function(value)
        }
        if self.path_loss and not self.path_loss.is_built_in:
            functions["path_loss"] = NamedFunction(self.path_loss.name, self.path_loss.function)
        if isinstance(self.channels, ChannelFunction):
            functions["channels"] = self.channels.function
        return functions

    @cached_property
    def own_objective(self) -> OwnObjective | None:
        if not is_function(self.objective):
            return None
        named = named_function("objective", self.objective)
        return OwnObjective(str(named), named.function)

    @cached_property
    def beamformer(self) -> Beamformer:
        return find_beamformer(self.beamforming)

    @property
    def own_drops(self) -> Any:
        """The user's `Gains` or `Channels`, whose `draw` gives a drop; None if drops are random."""
        return self.gains or self.channels

    @property
    def own_network(self) -> list[Any]:
        """The user's data that fix some of the network's counts."""
        return [data for data in (self.layout, self.own_drops, self.radio_map, self.routes) if data]

    @cached_property
    def wraps(self) -> bool:
        """Whether the area's opposite edges are joined. A radio map's never are."""
        return self.wrap_around and not self.radio_map

    @cached_property
    def has_blocks(self) -> bool:
        """Whether single blocks are drawn and played, as they are not under the hardening bound."""
        return self.bound == "instantaneous"

    @cached_property
    def has_covariances(self) -> bool:
        """Whether the fading is correlated over an AP's antennas."""
        is_given = bool(self.own_drops and "cov_dl" in self.own_drops.arrays)
        return is_given or self.angular_spread_deg is not None

    @cached_property
    def ap_unknown_share(self) -> float:
        """The share of the power between APs that the processor's estimate misses: κ."""
        return 0.0 if self.ap_csi_error_db is None else float(10 ** (self.ap_csi_error_db / 10))

    def under(self, objective: str) -> Self:
        """A copy with this built-in objective, made without repeating any check or warning."""
        return self if objective == self.objective else self.unchecked(objective=objective)

    def unchecked(self, **changes: object) -> Self:
        """A copy with changes that are known to fit, made without repeating any check or warning."""
        settings = {name: getattr(self, name) for name in FIELD_NAMES} | changes
        vars(other := object.__new__(type(self))).update(settings)
        return other

    @cached_property
    def num_ues(self) -> int:
        return self.num_dl + self.num_ul

    @cached_property
    def antennas(self) -> Array:
        """Antennas of each AP, (M,)."""
        return np.broadcast_to(np.asarray(self.antennas_per_ap, np.int64), self.num_aps).copy()

    @cached_property
    def num_antennas(self) -> int:
        return int(self.antennas.sum())

    @cached_property
    def antenna_ap(self) -> Array:
        """The AP of each antenna, (N,)."""
        return np.repeat(np.arange(self.num_aps), self.antennas)

    @cached_property
    def full_duplex(self) -> bool:
        return self.duplex == "full"

    @cached_property
    def num_modes(self) -> int:
        """How many modes an AP has. A half-duplex AP lacks the last: sending and listening at once."""
        return 4 if self.ap_duplex == "full" else 3

    @cached_property
    def training_phase(self) -> Array:
        """The phase in which each UE trains, (U,). Only UEs of one phase can contaminate each other."""
        return np.repeat([int(self.full_duplex), 0], [self.num_dl, self.num_ul])

    @cached_property
    def training_symbols(self) -> int:
        return 0 if self.csi == "perfect" else self.num_pilots * (2 if self.full_duplex else 1)

    @cached_property
    def prelog(self) -> float:
        """The share of a block's symbols that carry data."""
        return 1 - self.training_symbols / self.coherence_symbols

    @cached_property
    def time_share(self) -> float:
        """The share of the data symbols that each direction gets."""
        return 0.5 if self.duplex == "half" else 1.0

    @cached_property
    def noise_w(self) -> float:
        return _watts(self.noise_dbm)

    @cached_property
    def ul_budget_w(self) -> float:
        return _watts(self.ul_power_dbm)

    @cached_property
    def ap_budget_w(self) -> float:
        if self.ap_power_dbm is not None:
            return _watts(self.ap_power_dbm)
        return _watts(self.total_ap_power_dbm) / self.num_aps

    @cached_property
    def ap_leak(self) -> float:
        """The share of the power between APs that cancellation leaves."""
        return float(10 ** (-self.ap_cancellation_db / 10))

    @cached_property
    def own_ap_gain(self) -> float:
        """The power gain from an AP to itself, after all cancellation."""
        return float(10 ** (self.residual_si_db / 10) * self.ap_leak)

    @cached_property
    def has_cluster_caps(self) -> bool:
        return bool(self.max_aps_per_ue or self.max_ues_per_ap)

    @cached_property
    def ues_move(self) -> bool:
        return (self.speed_mps > 0 and not self.own_drops) or self.routes is not None

    @cached_property
    def fading_ages(self) -> bool:
        """Whether a block's fading follows from the last one's, and is not drawn afresh."""
        return self.speed_mps > 0 and self.has_blocks and not self.own_drops

    def fading_correlation(self, after_s: float) -> float:
        """The correlation of a moving UE's fading with itself this much later, by Clarke's model."""
        from scipy.special import j0

        return float(j0(2 * np.pi * (self.speed_mps * self.carrier_hz / _LIGHT_MPS) * after_s))

    @cached_property
    def csi_correlation(self) -> float:
        """c: the correlation between the channel that a UE's pilot met and the one that its data meet."""
        return self.fading_correlation(self.csi_delay_s) if self.speed_mps and self.csi_delay_s else 1.0

    @cached_property
    def distortion(self) -> float:
        """d: the noise that an AP's converters add, over the power that they receive."""
        if self.adc_bits is None:
            return 0.0
        share = _QUANTISER_ERRORS.get(self.adc_bits, math.pi * math.sqrt(3) / 2 / 4**self.adc_bits)
        return float(share / (1 - share))

    @cached_property
    def ul_noise_w(self) -> float:
        """The noise power at an AP's antenna, with what its converters add to that noise."""
        return self.noise_w * (1 + self.distortion)

    @cached_property
    def has_traffic(self) -> bool:
        return brings_traffic(self.objective)

    @cached_property
    def deadline_blocks(self) -> int:
        return round(self.deadline_s / self.step_s)

    @cached_property
    def packet_se(self) -> float:
        """The SE that sends one packet in one block."""
        return 1e6 * self.packet_mbit / (self.bandwidth_hz * self.step_s)

    @cached_property
    def pilot_energy(self) -> float:
        """The energy of one UE's pilot, in watt-symbols."""
        return self.num_pilots * _watts(self.pilot_power_dbm)


FIELD_NAMES = tuple(entry.name for entry in fields(Fields))
