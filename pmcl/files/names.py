"""What lies in a run's folder."""

RESULTS = "results.h5"
STATE = "state.h5"
ANALYSIS = "analysis.h5"
KEPT_STATES = "states"
COPIED_INPUTS = "inputs"
COMPARED_STATE = f"{COPIED_INPUTS}/output.compare_with.h5"
NO_PR = "NO_PR.out"
LOCK = ".lock"


def state_at(time: float) -> str:
    return f"{KEPT_STATES}/time-{time:.12g}.h5"


def state_of_level(level: int) -> str:
    return f"{KEPT_STATES}/level-{level}.h5"
