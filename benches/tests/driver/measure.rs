use std::path::Path;

use crate::command::passes;

#[test]
fn each_probe_passes_its_checks_and_gives_a_number_for_every_figure() {
    let values_of_each_figure: [(&str, &[usize]); 6] = [
        ("small-maps", &[3, 3, 3]),
        ("reclamation", &[2, 2, 2, 1, 1, 1, 1, 1]),
        ("held-memory", &[2, 1]),
        ("waits", &[1, 1, 1]),
        ("upgrade", &[1, 2]),
        ("collections", &[1]),
    ];
    for (name, expected) in values_of_each_figure {
        let json =
            passes(Path::new("."), &format!("measure {name} --shrink 200 --seconds 0.002 --repeats 1"));
        let figures = json["experiments"][name]["figures"].as_array().unwrap().iter();
        let numbers = figures.map(|figure| {
            figure["measured"].as_array().unwrap().iter().filter(|value| value["median"].is_number()).count()
        });
        assert_eq!(numbers.collect::<Vec<_>>(), expected, "{name}");
    }
}
