"""How much of the budget growth may use."""

from pmcl.settings import Adapt
from pmcl.solvers.growth.budget import Budget
from pmcl.spaces.bosons.statistics import Bosons


def test_the_last_third_of_the_default_budget_waits_until_it_is_needed():
    bosons = Bosons(10**7)
    default = Budget(bosons, Adapt(0.1), 1, None)
    assert default.can_spare((900_000,))
    assert default.allows((1_200_000,)) and not default.can_spare((1_200_000,))
    assert not default.refusal
    assert not default.allows((1_600_000,)) and default.refusal == "budget"
    given = Budget(bosons, Adapt(0.1, max_configurations=1_500_000), 1, None)
    assert given.can_spare((1_200_000,))
