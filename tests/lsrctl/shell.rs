//! Completion and the manual page, as bash and man take them.

use std::process::Command;

use lsr_lab::Bench;
use serde_json::json;

use crate::{LSRCTL, LSRD, outcome};

#[test]
fn bash_completes_keywords_and_the_routers_own_names() {
    let bench = Bench::start(LSRD, json!({}));
    let complete = |typed: &str| {
        let script =
            r#"source <("$0" completion bash); COMP_LINE=$1 COMP_POINT=${#1}; _lsrctl "$0"; echo "${COMPREPLY[@]}""#;
        let line = format!("lsrctl -s {} {typed}", bench.router.socket_path().display());
        outcome(Command::new("bash").args(["-c", script, LSRCTL, &line]), b"").1.trim().to_owned()
    };
    assert_eq!(complete("il"), "ilm");
    assert_eq!(complete("ilm "), "add delete show");
    assert_eq!(complete("ilm add 100 as 200 dev "), "east south west");
    assert_eq!(complete("capture reason ttl"), "ttl_expired");
    assert_eq!(complete("ilm show --j"), "--json");
}

#[test]
fn man_takes_the_page_without_a_warning() {
    let (_, page, _) = outcome(Command::new(LSRCTL).arg("manual"), b"");
    let (status, text, warnings) =
        outcome(Command::new("groff").args(["-man", "-ww", "-Tutf8", "-P-cbou"]), page.as_bytes());
    assert_eq!((status, warnings.as_str()), (0, ""));
    assert!(text.contains("ilm delete LABEL [space SPACE]") && text.contains("EXIT STATUS"), "{text}");
}
