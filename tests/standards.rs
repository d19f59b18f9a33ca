//! `docs/standards.md` names tests. This keeps it true that they exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// Adds the names of the test functions under a directory.
fn collect_tests(directory: &Path, names: &mut BTreeSet<String>) {
    for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            collect_tests(&path, names);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = fs::read_to_string(&path).unwrap();
            let name = |after_attribute: &str| Some(after_attribute.split_once("fn ")?.1.split_once('(')?.0.to_owned());
            names.extend(source.split("test]").skip(1).filter_map(name));
        }
    }
}

#[test]
fn every_requirement_names_tests_that_exist_or_says_that_it_is_not_met() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut tests = BTreeSet::new();
    ["crates", "tests"].into_iter().for_each(|directory| collect_tests(&root.join(directory), &mut tests));

    let page = fs::read_to_string(root.join("docs/standards.md")).unwrap();
    let rows: Vec<_> = page.lines().filter(|line| line.starts_with("| ") && !line.starts_with("| Section")).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let shown_by = row.trim_end_matches('|').rsplit('|').next().unwrap();
        let named: Vec<_> = shown_by.split('`').skip(1).step_by(2).collect();
        assert!(!named.is_empty() || shown_by.contains("**Not met**"), "nothing shows {row}");
        named
            .iter()
            .for_each(|name| assert!(tests.contains(*name), "docs/standards.md names {name}, which is no test"));
    }
}
