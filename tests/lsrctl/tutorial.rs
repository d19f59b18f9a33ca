//! Runs the commands of the tutorial, and compares their output with what it shows.

use std::path::Path;

use lsr_lab::{Node, Process, wait_for};

use crate::LSRD;

const BLOCK_ENDS: &str = "=== block ends";

/// Each `sh` block, and the `text` block that follows it, if any.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    let mut blocks: Vec<(&str, &str)> = Vec::new();
    for fenced in page.split("```").skip(1).step_by(2) {
        match fenced.split_once('\n').unwrap() {
            ("sh", commands) => blocks.push((commands, "")),
            ("text", output) => blocks.last_mut().unwrap().1 = output,
            (other, _) => panic!("a {other:?} block would not be run"),
        }
    }
    blocks
}

/// `...` stands for any text.
fn fits(output: &str, shown: &str) -> bool {
    match shown.split_once("...") {
        None => output == shown,
        Some((start, rest)) => output.strip_prefix(start).is_some_and(|output| {
            (0..=output.len()).filter_map(|skipped| output.get(skipped..)).any(|output| fits(output, rest))
        }),
    }
}

#[test]
fn the_tutorial_does_what_it_shows() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/tutorial.md")).unwrap();
    let blocks = blocks(&page);
    let commands: String = blocks.iter().map(|(commands, _)| format!("{commands}echo {BLOCK_ENDS}\n")).collect();
    // With a /run and process ids of its own, its names clash with nothing, and nothing outlives it.
    let script = format!("mount -t tmpfs none /run\nPATH=$0:$PATH\n{commands}");
    let node = Node::new("tutorial");
    let mut shell = node.command("unshare");
    shell
        .args(["--mount-proc", "--pid", "--kill-child", "bash", "-ec", &script])
        .arg(Path::new(LSRD).parent().unwrap());
    let mut shell = Process::start(&node, "tutorial", shell);
    for (index, (commands, shown)) in blocks.iter().enumerate() {
        wait_for(commands, || shell.status().is_some() || shell.log().matches(BLOCK_ENDS).count() > index);
        let log = shell.log();
        let output = log.split(BLOCK_ENDS).nth(index).unwrap_or_default();
        assert!(fits(output.trim(), shown.trim()), "{commands}printed\n{output}\nand not\n{shown}");
    }
    assert!(shell.wait().success() && blocks.len() > 10);
}
