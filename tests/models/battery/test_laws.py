import numpy as np
import pytest

from forebay.data import InputError, MarkovChain
from forebay.models.battery import Battery, EfficiencyCurve, FadeCurve, LithiumFade, Peukert, ThroughputFade
from forebay.solvers import value_storage


def test_peukerts_law_keeps_current_to_the_k_times_hours_constant():
    rates = np.array([0.05, 0.1, 0.2])
    efficiency = Peukert(0.85, 20, 1.22).at(rates)
    assert efficiency[0] == pytest.approx(0.85)
    assert (rates * efficiency) ** 1.22 / rates == pytest.approx(np.full(3, (0.05 * 0.85) ** 1.22 * 20))


@pytest.mark.parametrize("name", ["lead_acid", "lithium_ion", "ahi"])
def test_no_rate_makes_energy(name):
    assert Battery.preset(name).rate.at(np.array([0, 1e-4])).tolist() == [1, 1]


def test_the_ahi_curve_meets_its_rated_efficiency():
    assert Battery.preset("ahi").rate.at(np.array(1 / 13)) == pytest.approx(0.88, abs=0.01)


def test_the_lithium_law_by_hand_and_against_the_rated_cycle_life():
    percent = (31_630 + (21_681 - 31_630) / 3) * np.exp(-31_329.7 / (8.314 * 298)) * (0.9 / 3.25) ** 0.55
    assert LithiumFade().lost(np.array(1.0), 1) == pytest.approx(percent / 100)
    assert 100 / percent == pytest.approx(2000, rel=0.15)


def test_curves_join_their_points():
    assert EfficiencyCurve([0.5, 1], [0.9, 0.8]).at(np.array([0, 0.75, 5])) == pytest.approx([0.9, 0.85, 0.8])
    assert FadeCurve([1, 2], [1000, 500]).lost(np.array(0.75), 0.5) == pytest.approx(0.75 / 750)


@pytest.mark.parametrize(("name", "published"), [("lead_acid", 0.99996), ("lithium_ion", 0.99993), ("ahi", 0.99997)])
def test_hourly_retention_is_as_published(name, published):
    assert Battery.preset(name).sized(1)["storage"].retention(1) == pytest.approx(published, abs=5e-6)


def test_the_c_rate_limits_the_change_in_stored_energy():
    policy = value_storage(price=[1, 100], levels=21, **Battery.preset("lead_acid").sized(10)).policy
    run = policy.simulate(MarkovChain.certain([1, 100]).paths())
    assert run.states["level_mwh"][0, 1] == pytest.approx(2)
    assert run.states["capacity_mwh"][0, 2] == pytest.approx(10 - 2 / 400)


def test_laws_are_read_from_tables():
    assert Battery(1, fade={"law": "throughput", "cycles": 50}).fade == ThroughputFade(50)
    with pytest.raises(InputError, match="did you mean 'throughput'"):
        Battery(1, fade={"law": "thruput"})
    with pytest.raises(InputError, match=r"rate\.exponent"):
        Battery(1, rate={"law": "peukert", "rated_efficiency": 0.9, "rated_hours": 1, "exponent": 0.5})
    with pytest.raises(InputError, match="must pair up"):
        EfficiencyCurve([1, 2], [0.9])
    with pytest.raises(InputError, match="did you mean 'lead_acid'"):
        Battery.preset("lead-acid")
