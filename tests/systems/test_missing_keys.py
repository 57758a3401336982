"""A plant of the gallery never gets the example's values unasked."""

import tomllib

import pytest

import wearlab

OPTIONAL = {"format", "system", "order_max", "position_max", "conditions", "discount_rate", "discount_factor"}
SYSTEMS = ["production-control", "inspection", "spares", "lost-sales"]


def whole(system):
    table = tomllib.loads(wearlab.load(system).to_toml())
    return {key: value for key, value in table.items() if key == "system" or key not in OPTIONAL}


@pytest.mark.parametrize("system", SYSTEMS)
def test_each_key_is_asked_for(system):
    table = whole(system)
    assert wearlab.load(table) == wearlab.load(system)
    for key in table.keys() - OPTIONAL:
        rest = {name: value for name, value in table.items() if name != key}
        for given in (rest, rest | {key: None}, rest | {"format": 2}):
            with pytest.raises(wearlab.ScenarioError, match=f"missing keys: {key}\\. "):
                wearlab.load(given)
        assert wearlab.load(rest, **{key: table[key]}) == wearlab.load(system)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_printed_lines_complete_the_file(system, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(f'system = "{system}"\n')
    with pytest.raises(wearlab.ScenarioError) as refusal:
        wearlab.load(file)
    file.write_text(file.read_text() + str(refusal.value).partition("\n")[2])
    assert wearlab.load(file) == wearlab.load(system)
    assert wearlab.load({"system": system, "format": 1}) == wearlab.load(system)


def test_a_part_of_a_law_does_not_stand_for_it_and_a_misspelt_key_is_named():
    table = whole("production-control")
    law = table.pop("repair_time")
    with pytest.raises(wearlab.ScenarioError, match="missing keys: repair_time"):
        wearlab.load(table, **{"repair_time.mean": 3})
    with pytest.raises(wearlab.ScenarioError, match=r"unknown key 'repair_times'.*repair_time"):
        wearlab.load(table | {"repair_times": law})


@pytest.mark.parametrize("key", ["stock_max", "backlog_max"])
def test_a_stock_past_the_limit_is_refused_as_it_is_read(key):
    with pytest.raises(wearlab.ScenarioError, match=f"{key} must be at most 1,000,000"):
        wearlab.load("production-control", **{key: 1_000_001})
