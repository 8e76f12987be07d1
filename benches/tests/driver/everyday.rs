use std::path::Path;

use serde_json::Value;

use crate::command::{contenders, is_refused, passes, run};

fn list(json: &Value) -> &[Value] {
    json.as_array().unwrap()
}

#[test]
fn everyday_divides_by_the_better_lock_and_leaves_the_logins_out_of_the_mean() {
    let json = passes(Path::new("."), "everyday --seconds 0.005 --repeats 1");
    assert!(list(&json["results"]).iter().all(|series| !list(&series["repeats"][0]["checks"]).is_empty()));
    for setting in 0..3 {
        let rate = |row: usize, work| {
            json["panels"][setting]["rows"][row]["rates"].get(work).unwrap()["median"].as_f64().unwrap()
        };
        let ratios: Vec<_> =
            (0..6_usize).map(|work| rate(0, work) / rate(1, work).max(rate(2, work))).collect();
        let mean = ratios[..5].iter().product::<f64>().powf(0.2);
        for (figure, expected) in ratios[..5].iter().chain([&mean, &ratios[5]]).enumerate() {
            let found = json["figures"][figure]["measured"][setting]["median"].as_f64().unwrap();
            assert!((found / expected - 1.0).abs() < 1e-9, "figure {figure}: {found}, not {expected}");
        }
    }
}

#[test]
fn one_work_runs_alone_and_has_no_mean() {
    let finished = run(Path::new("."), "everyday --work jobs --threads 3 --seconds 0.005 --repeats 1");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    let has = |text| finished.stdout.contains(text);
    assert!(has("jobs: txmedley ÷ the better lock") && has("3 threads with other work"), "{finished:?}");
    assert!(!has("transfer") && !has("mean"), "{finished:?}");
}

#[test]
fn only_the_named_contenders_run_and_one_that_fits_no_work_is_refused() {
    let here = Path::new(".");
    let json = passes(here, "everyday --work get --only mutex-hash,hash --seconds 0.005 --repeats 1");
    assert_eq!(contenders(&json), ["hash", "mutex-hash"]);
    is_refused(here, "everyday --only tree", "tree cannot run any of these works");
    is_refused(here, "everyday --work gets", "invalid value 'gets'");
}
