from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridsurv as gs
from gridsurv._messages import spell, warn
from gridsurv.cli import _REPORT_SPELLERS
from gridsurv.report.page import Job
from gridsurv.report.register._checks import failures_only
from gridsurv.report.register._covariates import usual_stresses
from tests.report.registers import dated_register, rerun, results, run
from tests.support import reference_path

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("few_draws")]
quick = pytest.mark.usefixtures("unrendered", "two_folds")
# One worker makes the report that these tests share.
shared = pytest.mark.xdist_group("awkward")


@shared
def test_the_forecast_is_the_closed_form_over_assets_in_service(awkward):
    frame, found = awkward
    fitted = {row["parameter"]: row["estimate"] for row in found["parameters"]}
    load = frame["<b>Load"].fillna(frame["<b>Load"].quantile(0.5, "lower"))
    makers = frame["Maker"].map(lambda name: fitted.get(f"Maker = {name}", 0.0))
    common = frame["Maker"] != "rare"
    makers = makers.where(common, makers[common].mean())
    pace = np.exp(fitted["<b>Load"] * load + makers) / fitted["scale"]
    now, later = ((pace * (frame["Age (years)"] + t)) ** fitted["shape"] for t in (0, 5))
    chance = -np.expm1(now - later)[frame["Status"] == "active"]
    assert found["in_service"] == len(chance) < (frame["Status"] != "failed").sum()
    assert found["forecast"][-1]["cumulative_expected"] == pytest.approx(chance.sum(), rel=1e-5)
    assert found["most_at_risk"][0]["probability"] == pytest.approx(chance.max(), rel=1e-3)
    assert f"expect {chance.sum():.3g} to fail in the next 5 years" in found["summary"][0]


@shared
def test_effects_are_paces_of_ageing(awkward):
    effects = {row["change"]: row for row in awkward[1]["effects"]}
    load = effects["<b>Load higher by 0.2"]
    assert 1 < load["lower"] < np.exp(0.2) < load["upper"]
    maker = next(row for change, row in effects.items() if change.startswith("Maker </td>"))
    assert 1 < maker["lower"] < 2 < maker["upper"]


@shared
def test_what_was_filled_in_or_pooled_is_said(awkward):
    said = " ".join(awkward[1]["warnings"])
    assert "Load' is missing in 7 rows" in said
    assert said.count("is missing in") == 1
    assert "did not change during its life" in " ".join(awkward[1]["assumptions"])
    assert "fewer than 3 failures in 1 level ('rare')" in said


@shared
def test_the_python_on_the_page_gives_its_numbers(awkward):
    found = awkward[1]
    names = rerun(found["files"]["report"])
    assert names["forecast"].reset_index().to_dict("records") == found["forecast"]
    assert names["plan"].summary.reset_index().to_dict("records") == found["plan"]
    assert list(names["model"].comparison_.index) == [row["model"] for row in found["comparison"]]
    assert "discount_rate=0.04879" in found["python"]
    assert pd.read_csv(found["files"]["plan"]).groupby("period")["spending"].sum().max() == 100


@shared
def test_text_stays_text_in_the_tables_and_on_the_page(awkward):
    files = awkward[1]["files"]
    for table in ("risk", "plan"):
        ids = pd.read_csv(files[table], dtype=str)["asset"]
        assert not ids.str.match("[=@]").any()
    ids = pd.read_csv(files["risk"], dtype=str)["asset"]
    assert {text[:2] for text in ids} == {"'=", "<i", "$\\", "'@", "00"}
    page = Path(files["report"]).read_text("utf-8")
    for text in ("<script", "<b>", "<img src=x", "\x1b", "could not be drawn", "http"):
        assert text not in page.replace("http-equiv", "")


@quick
def test_counts_give_the_answer_of_repeated_rows():
    ages = pd.DataFrame({"age": [8, 20, 31, 40, 25, 35, 50], "count": [1, 4, 9, 8, 60, 30, 5]})
    ages["failed"] = [1, 1, 1, 1, 0, 0, 0]
    ages.to_csv("short.csv", index=False)
    ages.loc[ages.index.repeat(ages.pop("count"))].to_csv("long.csv", index=False)
    short, long = results("report", "short.csv"), results("report", "long.csv")
    assert (short["in_service"], short["failures"], short["model"]) == (95, 22, long["model"])
    for key, column in (("forecast", "expected"), ("comparison", "log_likelihood")):
        assert [r[column] for r in short[key]] == pytest.approx([r[column] for r in long[key]])
    assert "Years were assumed; see --unit" in short["warnings"][0]
    assert sorted(rerun("short-report.html")["risk"]["count"]) == [5, 30, 60]


@pytest.mark.usefixtures("unrendered")
def test_the_published_forecast_for_bearing_cages():
    path = reference_path("bearing_cage.csv")
    found = results("report", path, "--horizon", 300)
    assert found["forecast"][-1]["cumulative_expected"] == pytest.approx(5.0582, abs=1e-3)
    assert "300 hours" in found["summary"][0]
    assert "only 6 failures" in " ".join(found["warnings"])


def test_ages_too_great_for_years_need_their_unit():
    Path("ages.csv").write_text("age,failed\n900,1\n2000,0\n")
    assert "--unit hour" in run("report", "ages.csv").stderr


def test_failures_only_and_a_failed_model_are_said_plainly():
    rng = np.random.default_rng(0)
    columns = {"age_years": 30 * rng.weibull(2, 20), "shape": rng.normal(size=20)}
    pd.DataFrame(columns).to_csv("dead.csv", index=False)
    found = results("report", "dead.csv", "--all-failed")
    assert "nothing to forecast" in found["summary"][0]
    assert list(found["files"]) == ["report"]
    page = Path("dead-report.html").read_text("utf-8")
    assert "Caution.</strong> Every asset in the register has failed" in page
    assert "The model weibull-covariates failed, and was passed over" in page


def read(frame, **options):
    frame.to_csv("dated.csv", index=False)
    return gs.io.read_assets("dated.csv", as_of="2024-12-31", **options)


@pytest.mark.parametrize(("shape", "scale"), [(0.7, 300), (1, 100), (3, 55), (5, 70)])
def test_late_records_are_told_from_wear_out(shape, scale):
    complete = read(dated_register(2000, shape=shape, scale=scale))
    assert failures_only(complete) is None
    late = dated_register(2000, shape=shape, scale=scale, since=2005)
    with pytest.warns(gs.DataQualityWarning, match="on record is in 2005.*observed_from="):
        read(late)
    read(late, observed_from="2005-01-01")
    stray = pd.DataFrame({"installed": ["1961-01-01"], "failed": ["1963-02-03"]})
    with pytest.warns(gs.DataQualityWarning, match="from 2005 on.*observed_from="):
        read(pd.concat([late, stray]))


def test_the_usual_stresses():
    found = usual_stresses(["Temp (°F)", "RH %", "attempts", "wind"])
    assert found == {"Temp (°F)": "fahrenheit", "RH %": "humidity"}
    assert usual_stresses(["QN_9", "TT_TU", "RF_TU"]) == {"TT_TU": "celsius", "RF_TU": "humidity"}
    with pytest.raises(ValueError, match="of one kind"):
        usual_stresses(["oil temp", "air temp"])


@pytest.mark.usefixtures("two_folds")
def test_conditions_on_the_clock_of_age():
    rng, ages = np.random.default_rng(0), np.arange(41)
    loads = pd.DataFrame({"site": np.repeat(["a", "b"], 41), "age": np.tile(ages, 2)})
    loads.assign(load=np.repeat([1.0, 2.0], 41)).to_csv("loads.csv", index=False)
    life = 40 * rng.weibull(3, 200) / np.tile([1, 2], 100)
    columns = {"site": ["a", "b"] * 100, "age_years": np.minimum(life, 20), "failed": life < 20}
    # A model with this column is a rival, whose fit must leave the chosen one alone.
    pd.DataFrame(columns).assign(noise=rng.normal(size=200)).to_csv("fleet.csv", index=False)
    arguments = "report", "fleet.csv", "--conditions", "loads.csv"
    assert "--stress load=linear" in run(*arguments).stderr
    found = results(*arguments, "--stress", "load=power")
    assert found["other_totals"]
    assert found["effects"][0]["lower"] < 1.1 < found["effects"][0]["upper"]
    assert (
        rerun("fleet-report.html")["forecast"].reset_index().to_dict("records") == found["forecast"]
    )


@quick
@pytest.mark.slow
def test_the_bins_of_an_overload_are_refined_unless_their_width_is_given():
    time = pd.date_range("2023-01-01", "2024-12-31", freq="6h")
    readings = pd.DataFrame({"site": "a", "time": time, "temp_c": 22.0 + time.hour / 6})
    readings.loc[1700:1701, "temp_c"] += 45
    readings.to_csv("heat.csv", index=False)
    log = gs.ConditionLog(readings, series="site", time="time")
    laws = {"stresses": {"temp_c": gs.Arrhenius(25)}, "acceleration": {"temp_c": 0.7}}
    X, y = gs.datasets.simulate_fleet(
        log, 150, model="ph", scale=3, ages=(0.5, 1.9), random_state=0, **laws
    )
    end = X["installed"] + pd.to_timedelta(y["time"] * 365.25, "D")
    dates = {"installed": X["installed"].dt.date, "failed": end.dt.date.where(y["event"])}
    pd.DataFrame(dates).assign(site="a").to_csv("fleet.csv", index=False)
    arguments = [
        "report",
        "fleet.csv",
        "--conditions",
        "heat.csv",
        "--as-of",
        "2024-12-31",
        "--model",
        "ph",
    ]
    automatic, exact, weekly = (
        results(*arguments, *flags) for flags in ([], ["--bin-width=none"], ["--bin-width=7D"])
    )
    for own, right in zip(automatic["parameters"], exact["parameters"], strict=True):
        assert abs(own["estimate"] - right["estimate"]) < (right["upper"] - right["lower"]) / 16
    assert "too coarse" not in str(automatic)
    assert "--bin-width none" in str(weekly)


@quick
def test_lives_are_the_closed_form_for_the_middle_asset():
    rng = np.random.default_rng(0)
    maker = rng.choice(["Acme", "Volta"], 600, p=[0.7, 0.3])
    life = np.where(maker == "Acme", 50, 30) * rng.weibull(3, 600)
    columns = {"Asset Ref": range(600), "age_years": np.minimum(life, 40), "failed": life < 40}
    pd.DataFrame(columns).assign(maker=maker).to_csv("fleet.csv", index=False)
    found = results("report", "fleet.csv", "--model", "weibull-covariates")
    fitted = {row["parameter"]: row["estimate"] for row in found["parameters"]}
    lives = {row["group"]: row for row in found["lives"]}
    for group, pace in (("All assets", 0), ("maker Volta", fitted["maker = Volta"])):
        for name, share in (("median_life", 0.5), ("b10_life", 0.1)):
            age = fitted["scale"] * np.exp(-pace) * (-np.log1p(-share)) ** (1 / fitted["shape"])
            assert lives[group][name] == pytest.approx(age)
            assert lives[group][f"{name}_lower"] < age < lives[group][f"{name}_upper"]
    assert "so that median is extrapolated" in " ".join(found["summary"])
    assert '--id "Asset Ref"' in " ".join(found["warnings"])


@quick
def test_the_conditions_are_not_dropped_for_a_few_assets_without_a_series():
    Path("loads.csv").write_text("site,age,temp\na,0,10\nb,0,20\n")
    for site, problem in (("", "is empty in 1 row (4)"), ("c", "holds 'c' in 1 row (4)")):
        Path("fleet.csv").write_text(f"Site,age_years,failed\na,5,1\nb,9,0\n{site},7,1\n")
        result = run("report", "fleet.csv", "--conditions", "loads.csv")
        assert result.exit_code == 1
        assert f"Column 'Site' {problem}" in result.stderr
    assert results("report", "fleet.csv", "--conditions", "loads.csv", "--model", "weibull")


@quick
def test_the_typical_asset_goes_by_the_counts():
    rng, kind = np.random.default_rng(0), np.tile(["rare", "common"], 300)
    life = np.where(kind == "rare", 60, 20) * rng.weibull(3, 600)
    columns = {"age_years": np.minimum(life, 50), "failed": life < 50, "kind": kind}
    pd.DataFrame(columns).assign(count=np.tile([1, 9], 300)).to_csv("fleet.csv", index=False)
    found = results("report", "fleet.csv", "--model", "weibull-covariates", "--covariate", "kind")
    lives = {row["group"]: row["median_life"] for row in found["lives"]}
    assert lives["All assets"] == lives["kind common"] == pytest.approx(17.7, rel=0.1)


def test_an_output_folder_that_is_a_file_is_refused():
    Path("ages.csv").write_text("age,failed\n9,1\n20,0\n")
    assert "is a file, not a folder" in run("report", "ages.csv", "-o", "ages.csv/a.html").stderr


def test_advice_with_no_flag_is_marked_and_one_extrapolation_is_said_once():
    job = Job(_REPORT_SPELLERS)
    with job.stage("analysis"):
        job.warn(
            f"It is thin. Use {spell('start', 10.5)} for the rest. Pass {spell('unit', 'day')}."
        )
        for step, age in (("forecast", 90), ("risk table", 90 + 1e-12), ("plan", 120)):
            text = f"The {step} extrapolates: it reaches age {age:g}."
            warn(text, gs.ExtrapolationWarning, "extrapolation", age=age, max_age=40)
    assert job.warnings == [
        "It is thin. Use start=10.5 (in Python) for the rest. Pass --unit day.",
        "The forecast extrapolates: it reaches age 90.",
        "The plan extrapolates: it reaches age 120.",
    ]


@quick
def test_a_far_horizon_draws_one_warning_of_extrapolation():
    Path("ages.csv").write_text("age_years,failed\n9,1\n12,1\n14,1\n20,0\n")
    found = results("report", "ages.csv", "--horizon", 80, "--period", 8)
    assert sum("extrapolates" in text for text in found["warnings"]) == 1


@pytest.mark.usefixtures("two_folds")
def test_a_unit_in_the_plural_gives_the_same_output():
    Path("ages.csv").write_text("age,failed\n9,1\n12,1\n20,0\n")
    outputs = []
    for unit in ("year", "years"):
        found = results("report", "ages.csv", "--unit", unit)
        outputs.append([found, *(Path(name).read_bytes() for name in found["files"].values())])
    assert outputs[0] == outputs[1]


@quick
def test_a_date_is_a_covariate_as_its_year():
    dated_register(200).to_csv("dated.csv", index=False)
    options = "--as-of", "2024-12-31", "--covariate", "installed", "--model", "weibull-covariates"
    (effect,) = results("report", "dated.csv", *options)["effects"]
    assert effect["change"] == "installation 20 years later"
    assert effect["lower"] < 1 < effect["upper"]


@quick
def test_a_plateau_is_reported_without_a_median_life():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(600) < 0.3, 8 * rng.weibull(2, 600), np.inf)
    age = rng.uniform(5, 40, 600)
    pd.DataFrame({"age": np.minimum(life, age), "failed": life <= age}).to_csv("a.csv", index=False)
    said = " ".join(results("report", "a.csv")["summary"])
    assert "there is no median life" in said
    assert "seem prone to these failures" in said


@quick
def test_boosted_trees_give_no_single_figure_for_a_number(monkeypatch):
    monkeypatch.setattr("gridsurv.selection.auto._estimator._BOOSTING_REFITS", 10)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"load": rng.uniform(-1, 1, 700), "make": rng.choice(["A", "B"], 700)})
    pace = np.exp(0.5 * (frame["load"].abs() > 0.5) + 0.3 * (frame["make"] == "B"))
    frame.assign(age=40 * rng.weibull(3, 700) / pace, failed=1).to_csv("a.csv", index=False)
    found = results("report", "a.csv")
    (effect,) = found["effects"]
    assert (found["model"], effect["change"][:4]) == ("boosted", "make")
    assert abs(np.log(effect["estimate"])) == pytest.approx(0.3, abs=0.1)
