"""The sentence with which the report of a study opens."""

from statistics import median

from wearlab.experiments.reports.tables import grouped, percent, text, unfair
from wearlab.experiments.studies.folders import Row
from wearlab.experiments.studies.study import Study


def _medians(rows: list[Row], column: str) -> dict[str, float]:
    """By policy, the least first. A learner with an unfair run is left out."""
    passed_over = {"optimal", *(row["policy"] for row in rows if unfair([row]))}
    counted = [row for row in rows if row[column] is not None and row["policy"] not in passed_over]
    by_policy = grouped(counted, lambda row: row["policy"])
    medians = {name: median(row[column] for row in own) for name, own in by_policy.items()}
    return dict(sorted(medians.items(), key=lambda pair: pair[1]))


def _of_sweep(study: Study) -> str:
    best = next((row for row in study.rows if row["cheapest"]), None)
    if best is None:
        is_required = "meets" in study.rows[0]
        return "No setting meets the requirement." if is_required else "No setting has a finite cost."
    setting = ", ".join(f"{key} = {text(best[key])}" for key in study.varied)
    meeting = " that meets the requirement" * ("meets" in best)
    return f"The cheapest setting{meeting} is {setting}, where {best['policy']} costs {text(best['cost'])}."


def _of_one_plant(study: Study) -> str:
    rows, plant = study.rows, study.trials[0].job.base
    costs, gaps = _medians(rows, "cost"), _medians(rows, "gap")
    unit = plant.cost_criterion.unit
    best = next((row["cost"] for row in rows if row["policy"] == "optimal"), None)
    whose = "the policy of the prices" if any("gap_high" in row for row in rows) else "the optimum"
    opening = f"On {plant.name}, " + ("" if best is None else f"{whose} costs {text(best)} {unit}")
    if not costs:
        return f"{opening}."
    name = next(iter(costs))
    rule = next((row.get("rule") for row in rows if row["policy"] == name), None)
    named = name if rule in (None, name) else f"{name} ({rule})"
    if best is None or name not in gaps:
        return f"On {plant.name}, the cheapest policy tried is {named}, at about {costs[name]:.4g} {unit}."
    return f"{opening}, and the best other policy, {named}, costs {percent(gaps[name])} more."


def _of_family(study: Study) -> str:
    count, gaps = len({row["scenario"] for row in study.rows}), _medians(study.rows, "gap")
    opening = f"On {count} unseen members of a family of {study.trials[0].job.base.name}"
    if not gaps:
        return f"{opening} there is no optimum to compare with, so policies are ranked by simulation."
    each = ", ".join(f"{percent(gap)} for {name}" for name, gap in gaps.items())
    return f"{opening}, the median gap is {each}."


def finding(study: Study) -> str:
    if study.family_keys:
        return _of_family(study)
    if study.varied:
        return _of_sweep(study)
    scenarios = {row["scenario"] for row in study.rows}
    if len(scenarios) == 1:
        return _of_one_plant(study)
    solved = {row["scenario"] for row in study.rows if row["gap"] is not None}
    for name, gap in _medians(study.rows, "gap").items():
        if solved <= {
            row["scenario"] for row in study.rows if row["policy"] == name and row["gap"] is not None
        }:
            return (
                f"Of the policies run on all {len(solved)} scenarios with an optimum, {name} comes nearest "
                f"to it, with a median gap of {percent(gap)}."
            )
    return f"No policy has a gap on all {len(scenarios)} scenarios, so each is ranked by itself below."
