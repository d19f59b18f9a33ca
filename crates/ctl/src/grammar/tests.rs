use crate::grammar;

fn complaint(command: &str) -> (usize, String) {
    let words: Vec<&str> = command.split(' ').collect();
    let mismatch = grammar().parse(&words).err().expect("a mismatch");
    (mismatch.at, mismatch.explain(&words))
}

fn after(command: &str) -> Vec<&'static str> {
    let words: Vec<&str> = command.split(' ').collect();
    grammar().continuations(&words).into_iter().map(super::Expected::name).collect()
}

#[test]
fn an_error_lists_what_would_fit() {
    assert_eq!(complaint("ilm x"), (1, "unexpected \"x\"\nexpected one of: add, delete, show".into()));
    assert_eq!(complaint("neighbor add ::1 dev e"), (5, "the command is incomplete\nexpected lladdr".into()));
    assert_eq!(complaint("route del ::/0 now"), (3, "unexpected \"now\"\nexpected the end of the command".into()));
    assert!(complaint("ilm add 100 lokup").1.starts_with("unexpected \"lokup\": did you mean \"lookup\"?"));
    assert!(complaint("ilm add 100 dev a dev b").1.starts_with("\"dev\" is given twice"));
    assert!(complaint("ilm add 1048576 drop").1.starts_with("label 1048576 is past the last one"));
}

#[test]
fn an_ambiguous_abbreviation_is_refused() {
    assert_eq!(complaint("i show").0, 0);
    assert_eq!(complaint("interface s east").0, 1);
}

#[test]
fn an_object_alone_shows() {
    let (command, _) = grammar().parse(&["neigh"]).ok().expect("a command");
    assert_eq!(command.name().collect::<Vec<_>>(), ["neighbor", "show"]);
}

#[test]
fn r_is_route_as_in_iproute2_though_rsvp_starts_with_it() {
    let name = |words: &[&str]| grammar().parse(words).ok().expect("a command").0.name().collect::<Vec<_>>();
    assert_eq!([name(&["r", "s"]), name(&["config", "r"])], [["route", "show"], ["config", "reload"]]);
}

#[test]
fn completion_leaves_out_clauses_that_were_given() {
    assert_eq!(after("neighbor add ::1"), ["dev", "lladdr"]);
    assert_eq!(after("neighbor add ::1 lladdr 02:00:00:00:00:01"), ["dev"]);
    assert_eq!(after("neighbor add nonsense"), [""; 0]);
}

#[test]
fn the_manual_has_every_command() {
    let manual =
        crate::manual::lsrctl().replace("\\fB", "").replace("\\fI", "").replace("\\fR", "").replace("\\-", "-");
    for rule in grammar().rules_under(&[]) {
        assert!(manual.contains(&rule.synopsis()), "{}", rule.synopsis());
        assert!(rule.command.about.ends_with('.'), "{}", rule.command.about);
    }
}
