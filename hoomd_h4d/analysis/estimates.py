"""What the analysis of trials gives."""

from dataclasses import dataclass, field, replace

from scipy import constants

from hoomd_h4d.analysis import counts
from hoomd_h4d.analysis.adsorption import Adsorption
from hoomd_h4d.analysis.inside import Inside
from hoomd_h4d.analysis.joint_counts import JointCounts
from hoomd_h4d.analysis.ranges import LogPi
from hoomd_h4d.analysis.salt_range import RangeActivity
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.coexistence import Coexistence
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system import Floats


def in_kcal(kj_per_mol: Estimate | None) -> Estimate | None:
    """The same energy in kcal/mol."""
    return kj_per_mol and kj_per_mol.times(1 / constants.calorie)


@dataclass
class MoveResults:
    """An estimate is None if it does not apply or, with a note, if the data cannot give it."""

    trials: int = 0
    dropped: int = 0
    """As equilibration."""
    blown: int = 0
    measured: bool = False
    acceptance: Estimate | None = None
    error_from_reservoir: float = 0.0
    """The part of an error that no longer run removes: of `mean_n` or `degree` if the move is
    open, and else of `beta_mu` or `ln_k`."""
    notes: list[str] = field(default_factory=list)


@dataclass
class SpeciesResults(MoveResults):
    """Of the trials that exchange one species."""

    beta_mu: Estimate | None = None
    beta_mu_excess: Estimate | None = None
    mu_excess_kj_per_mol: Estimate | None = None
    mean_n: Estimate | None = None
    var_n: Estimate | None = None
    chi_osmotic: Estimate | None = None
    n_range: tuple[int, int] | None = None
    """The least and the greatest N of an open run."""
    tau_n: float | None = None
    """The autocorrelation time of N, in trials of this species."""
    tau_n_error: float | None = None
    beta_mu_by_n: dict[int, Estimate] = field(default_factory=dict)
    """Of an open run: for the step from each n to n + 1."""
    beta_mu_fit: dict[int, Estimate] = field(default_factory=dict)
    """The same as `beta_mu_by_n`, from a smooth fit that shares the trials of all steps."""
    by_works: counts.CountMoments | None = None
    """`mean_n`, `var_n` and `chi_osmotic` are these, unless the histogram knows better."""
    by_histogram: counts.CountMoments | None = None
    adsorption: Adsorption | None = None
    """Only in a host."""
    log_pi: LogPi | None = None
    """This and the rest are of a measurement along a range."""
    coexistence: Coexistence | None = None
    loading: Curve | None = None
    """The mean of N against the fugacity."""
    loading_mol_per_kg: Curve | None = None
    beta_mu_by_molality: Curve | None = None
    solubility: Estimate | None = None
    finite_size_correction: Floats | None = None
    """What `beta_mu_by_molality` adds to each step."""
    activity: RangeActivity | None = None
    p_value_of_fit: float | None = None
    mean_n_by_count: Curve | None = None
    """Of an open species beside a range: against the count of the measured one."""
    leaps: dict[int, int] = field(default_factory=dict)
    """By a number of units above 1: the trials that flew so many together. None is of a range."""
    beta_mu_by_units: dict[int, Estimate] = field(default_factory=dict)
    """Of a measurement with leaps: `beta_mu` from the flights of each number of units alone."""
    mean_n_by_reservoir: dict[int, Estimate] = field(default_factory=dict)
    """Along a range: by the place of each point of its `[reservoir]`."""
    inside: Inside | None = None
    """Of an open run whose region is a sphere."""

    def widen_beta_mu(self, error: float, kT: float | None) -> None:
        """By that which a reservoir of other species brings. `kT` is in kJ/mol."""
        self.error_from_reservoir = error
        self.beta_mu = self.beta_mu and self.beta_mu.widened(error)
        self.beta_mu_excess = self.beta_mu_excess and self.beta_mu_excess.widened(error)
        if self.beta_mu_excess and kT:
            self.mu_excess_kj_per_mol = self.beta_mu_excess.times(kT)
        if self.adsorption:
            self.adsorption.widen_henry(error)

    def withhold_chi(self) -> None:
        """Where fixed amounts damp the fluctuations of N, these give too low a compressibility."""
        self.chi_osmotic = None
        self.by_works, self.by_histogram = (
            route and replace(route, chi_osmotic=None)
            for route in (self.by_works, self.by_histogram)
        )


@dataclass
class ReactionResults(MoveResults):
    """Of the trials of one reaction."""

    equation: str = ""
    in_equilibrium: bool = False
    """False if its works or the open counts beside it rule out every average."""
    ln_k: Estimate | None = None
    """From the works. An open run gets back the one that it was given."""
    ln_k_excess: Estimate | None = None
    """Of a measurement: less what an ideal system would have at the same counts and volume."""
    given_ln_k: float | None = None
    degree: Estimate | None = None
    """The first product's share of the first reactant and the first product together."""
    degree_by_works: bool = False
    """Whether that comes from the works, and not from the counts."""
    counts: dict[str, Estimate | None] = field(default_factory=dict)
    """The mean of each partner."""
    mole_fractions: dict[str, Estimate | None] = field(default_factory=dict)
    """Among all that moves in the box, if the partners are neutral molecules."""
    apparent_pka: Estimate | None = None
    selectivity: Estimate | None = None
    """Of a swap of like-charged ions: Gaines and Thomas's coefficient."""
    ln_selectivity: Estimate | None = None
    equivalent_fractions: dict[str, Estimate] = field(default_factory=dict)
    """Those to which it belongs."""


@dataclass(frozen=True)
class Ion:
    """How much of one ion the box holds."""

    count: Estimate
    molarity: Estimate
    """In the whole volume of the box or the pore."""
    molality: Estimate | None
    partition_coefficient: Estimate | None
    """Its molarity over that in the `[reservoir]`."""


@dataclass(frozen=True)
class Results:
    """What the trials say of each exchanged species, and of each reaction."""

    measuring: bool = False
    species: dict[str, SpeciesResults] = field(default_factory=dict)
    ions: dict[str, Ion] = field(default_factory=dict)
    """Of an open run."""
    donnan_potential: Estimate | None = None
    """In kT / e, of the box against its reservoir."""
    donnan_potential_mv: Estimate | None = None
    joint: JointCounts | None = None
    box_height: Estimate | None = None
    """Its mean, where the barostat moves z apart from x and y."""
    reactions: dict[str, ReactionResults] = field(default_factory=dict)

    @property
    def moves(self) -> dict[str, MoveResults]:
        """The species and the reactions."""
        return {**self.species, **self.reactions}
