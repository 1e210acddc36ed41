"""What a run keeps."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from pmcl.model import values
from pmcl.model.formulas.formula import Formula
from pmcl.model.formulas.vocabulary import WAVE_NUMBERS
from pmcl.model.section import Section
from pmcl.model.values import File, NotNegative, Positive, Switch, Times

OBSERVABLES = (
    *("density", "occupations", "energy", "momentum_density", "natural_orbitals"),
    *("g1", "g2", "momentum_g1", "momentum_g2", "energy_parts", "fragmentation", "entropies"),
    *("position_mean", "position_variance", "momentum_mean", "momentum_variance"),
    *("angular_momentum", "angular_momentum_variance", "autocorrelation", "fidelity"),
    *("single_shots", "momentum_single_shots"),
)


def _observables(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(values.list_of(values.one_of(*OBSERVABLES))(value)))


Point = Annotated[tuple[float, ...], PlainValidator(values.list_of(values.real_number))]
_region = values.formula_in("x", "y", "z", "r", "t", real=True)
_expectation = values.formula_in("x", "y", "z", "r", *WAVE_NUMBERS, "t", real=True)


class Output(Section):
    """What a run keeps, beside the energy, the occupations and the error.

    Attributes:
        observables: names from OBSERVABLES.
        cut: the axis along which g1 and g2 are taken, through the reference point.
        reference_point, reference_momentum: without a cut, the second argument of g1 and g2.
        regions: named conditions, such as "x < 0", for the number of particles inside.
        expectations: named formulas in position or in momentum (kx, ky, kz, k).
        shots, seed: how many single shots to draw, and from which random sequence.
        compare_with: the saved state for `fidelity`; by default the state at t = 0.
        density: keep the density at each output time.
        error_limit: the distance from the exact state past which a run has lost its validity.
        checkpoint_every: seconds of wall time between checkpoints; 0 is after every step.
        keep_states: times at which the whole state is kept.
        no_pr_file: also write NO_PR.out, as the MCTDHB package does.
    """

    observables: Annotated[tuple[str, ...], PlainValidator(_observables)] = ()
    cut: Annotated[Literal["x", "y", "z"], PlainValidator(values.one_of(*"xyz"))] | None = None
    reference_point: Point | None = None
    reference_momentum: Point | None = None
    regions: Annotated[dict[str, Formula], PlainValidator(values.named(_region))] = Field(
        default_factory=dict
    )
    expectations: Annotated[dict[str, Formula], PlainValidator(values.named(_expectation))] = Field(
        default_factory=dict
    )
    shots: Annotated[int, PlainValidator(values.whole(1, 10**7))] = 1
    seed: Annotated[int, PlainValidator(values.whole(0, 2**53 - 1))] = 0
    compare_with: File | None = None
    density: Switch = True
    error_limit: Positive = 0.1
    checkpoint_every: NotNegative = 600.0
    keep_states: Times = ()
    no_pr_file: Switch = False
