"""Published and independently computed 1D results. ħ = m = 1, and occupations sum to N."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GroundState:
    setup: dict
    orbitals: int
    energy: float
    occupations: tuple = ()


# Table I of Lode, Sakmann, Alon, Cederbaum and Streltsov, Phys. Rev. A 86, 063606, as shipped with
# the Heidelberg MCTDHB package: energies for M = 1, 2, … with V = x²/2, W = K r², K (N − 1) = 0.5.
HARMONIC_ENERGIES = {
    10: (
        7.071067811865483,
        7.038769026303168,
        7.038350652406389,
        7.038348424909910,
        7.038348415349058,
        7.038348415311494,
    ),
    100: (
        70.71067811865483,
        70.68016951747168,
        70.68012541218675,
        70.68012539174549,
        70.68012539173762,
    ),
    1000: (707.1067811865483, 707.0764334257315, 707.0764289871865),
}


def harmonic_setup(particles):
    pair = f"{0.5 / (particles - 1)!r}*r**2"
    return {"points": 64, "extent": 8, "particles": particles, "trap": "x**2/2", "pair": pair}


GROUND_STATES = {
    f"harmonic N={particles} M={orbitals}": GroundState(harmonic_setup(particles), orbitals, energy)
    for particles, energies in HARMONIC_ENERGIES.items()
    for orbitals, energy in enumerate(energies, start=1)
} | {
    # From the Heidelberg MCTDHB package 3.3.03, each confirmed by a separate dense program.
    "contact": GroundState(
        {"points": 128, "extent": 8, "particles": 10, "trap": "x**2/2", "contact": 0.5},
        4,
        12.04895217875353,
        (9.8158242906, 0.1339698483, 0.0392383036, 0.0109675576),
    ),
    "weak contact": GroundState(
        {"points": 128, "extent": 8, "particles": 10, "trap": "x**2", "contact": 0.1},
        2,
        9.10907859660248,
        (9.9935612496, 0.0064387504),
    ),
    "walls": GroundState(
        {
            "points": 157,
            "extent": 15,
            "boundary": "walls",
            "particles": 4,
            "trap": "x**2/13.52",
            "pair": "3.5*exp(-10*r**2)",
        },
        4,
        2.3700610710977,
        (3.421864033, 0.384780379, 0.144639885, 0.048715703),
    ),
}

# The "contact" state at t = 2 in the trap x²/4, from two dense programs that agree to 1e-9.
QUENCH_ENERGY = 9.7593087896
QUENCH_MEAN_SQUARE = 1.983291727
QUENCH_OCCUPATIONS = (9.718749537, 0.195713378, 0.066468530, 0.019068554)
