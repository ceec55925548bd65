from validation.state_levels import groups, occupancy_rate


def test_rare_states_in_a_small_variable_group_hold_the_level():
    # Without the allowance for skew, these studies give over twice the nominal rate.
    assert occupancy_rate(groups(10, 30), k=14, sd_ratio=2, n_studies=300) < 0.08
