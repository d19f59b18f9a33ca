//! The state directory.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use lsr_lab::bench::{forward, to};
use lsr_lab::{Node, Router, Signal, wait_for};
use nix::sched::{CloneFlags, unshare};
use serde_json::json;

use crate::transactions::{hang_up, step};
use crate::{LSRD, STORING, entries, get, quiet, refused, start, swap, swaps};

fn crash(router: &mut Router) {
    router.stop(Signal::SIGKILL);
    router.restart();
}

fn journal(router: &Router) -> Vec<u8> {
    fs::read(router.node().path("state/journal")).unwrap()
}

type Swaps = BTreeMap<u32, u32>;

/// Commits random changes until the daemon is gone, telling when the first is answered. Returns the
/// table as last answered, and as it is if the call that had no answer was made.
fn write_until_killed(socket: &Path, mut answered: Swaps, seed: u64, begun: mpsc::Sender<()>) -> [Swaps; 2] {
    let (mut random, mut stream) =
        (fastrand::Rng::with_seed(seed), BufReader::new(UnixStream::connect(socket).unwrap()));
    loop {
        let (mut asked, mut changes) = (answered.clone(), Vec::new());
        for _ in 0..if random.u8(..4) == 0 { 400 } else { 2 } {
            let (label, to_label) = (random.u32(16..500), random.u32(16..1 << 20));
            if random.bool() && asked.remove(&label).is_some() {
                changes.push(step("ilm.delete", json!({"label": label})));
            } else {
                asked.insert(label, to_label);
                changes.push(step("ilm.set", swap(label, to_label)));
            }
        }
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": "commit", "params": {"changes": changes}});
        let mut line = String::new();
        let exchanged =
            stream.get_mut().write_all(format!("{request}\n").as_bytes()).and_then(|()| stream.read_line(&mut line));
        if exchanged.is_err() || !line.ends_with('\n') {
            return [answered, asked];
        }
        assert!(line.contains(r#""result":"#), "{line}");
        answered = asked;
        begun.send(()).unwrap();
    }
}

#[test]
fn every_answered_change_survives_a_hundred_kills() {
    let file = json!({"ilm": Vec::from_iter((16..100).map(|label| swap(label, 200)))});
    let mut router = start(file.clone(), &STORING);
    let (mut random, mut table) = (fastrand::Rng::with_seed(100), Swaps::from_iter(swaps(&router)));
    for round in 0..100 {
        let (socket, (begun, first_answer)) = (router.socket_path(), mpsc::channel());
        let writer = std::thread::spawn(move || write_until_killed(&socket, table, round, begun));
        first_answer.recv().unwrap();
        // Some rounds are long enough for a compaction.
        std::thread::sleep(Duration::from_micros(random.u64(..if round % 5 == 0 { 400_000 } else { 20_000 })));
        router.stop(Signal::SIGKILL);
        let possible = writer.join().unwrap();
        if round % 10 == 0 {
            let _killed_while_it_starts = Router::attempt(LSRD, router.node(), &quiet(file.clone()), &STORING);
            std::thread::sleep(Duration::from_micros(random.u64(..300_000)));
        }
        router.restart();
        table = Swaps::from_iter(swaps(&router));
        assert!(possible.contains(&table), "round {round}");
    }
    let status = get(&router, "status.get");
    assert_eq!((&status["damaged"], &status["unfit"]), (&json!([]), &json!(0)));
}

#[test]
fn the_journal_stays_small_under_endless_change() {
    let mut router = start(json!({"ilm": [swap(16, 200)]}), &STORING);
    router.call("ilm.delete", entries([swap(16, 200)]));
    let mut client = router.connect();
    for round in 1..=40 {
        let batch = entries((0..500).map(|n| swap(round * 1000 + n, 200)));
        client.call("ilm.set", batch.clone());
        client.call("ilm.delete", batch);
    }
    // Three megabytes went in. The next compaction is due at most half a megabyte on.
    wait_for("a compaction", || {
        client.call("ilm.set", entries([swap(17, 217)]));
        journal(&router).len() < 600_000
    });
    crash(&mut router);
    assert_eq!(swaps(&router), [(17, 217)]);
}

#[test]
fn a_torn_tail_is_recovered_and_damage_is_kept() {
    let mut router = start(json!({}), &STORING);
    (100..104).for_each(|label| drop(router.call("ilm.set", entries([swap(label, 200)]))));
    router.stop(Signal::SIGKILL);
    let (path, sound) = (router.node().path("state/journal"), journal(&router));
    fs::write(&path, &sound[..sound.len() - 20]).unwrap();
    router.restart();
    assert_eq!(get(&router, "status.get")["damaged"], json!([]));
    router.call("ilm.set", entries([swap(104, 200)]));
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 200), (101, 200), (102, 200), (104, 200)]);

    router.stop(Signal::SIGKILL);
    let damaged = String::from_utf8(sound).unwrap().replace("\"label\":101", "\"label\":191");
    fs::write(&path, &damaged).unwrap();
    router.restart();
    assert!(router.process().log().contains("the first being line 3"));
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 200), (102, 200), (103, 200)]);
    assert_eq!(fs::read_to_string(get(&router, "status.get")["damaged"][0].as_str().unwrap()).unwrap(), damaged);

    router.stop(Signal::SIGKILL);
    fs::write(&path, "lsr journal 2\nwho knows\n").unwrap();
    let mut attempt = Router::attempt(LSRD, router.node(), &quiet(json!({})), &STORING);
    assert!(attempt.wait().code() == Some(1) && attempt.log().contains("format 2"));
    assert_eq!(journal(&router), b"lsr journal 2\nwho knows\n");
}

#[test]
fn a_change_that_no_longer_fits_waits_until_it_does() {
    let with_tunnel = json!({"tunnels": {"core": {"type": "mpls", "paths": [to("east", &[900])]}}});
    let mut router = start(with_tunnel.clone(), &STORING);
    router.call("ilm.set", entries([swap(100, 200), forward(101, &[json!({"tunnel": "core", "labels": [201]})])]));
    router.write_config(&quiet(json!({})));
    assert_eq!(hang_up(&router)["state"], "refused");
    assert_eq!(swaps(&router), [(100, 200), (101, 201)]);

    for _ in 0..2 {
        crash(&mut router);
        assert_eq!(swaps(&router), [(100, 200)]);
        assert!(router.process().log().contains("kept but not in force: ilm platform 101"));
        assert_eq!(hang_up(&router)["state"], "applied");
        assert_eq!(get(&router, "status.get")["unfit"], 1);
    }
    router.write_config(&quiet(with_tunnel));
    hang_up(&router);
    assert_eq!((swaps(&router), &get(&router, "status.get")["unfit"]), (vec![(100, 200), (101, 201)], &json!(0)));
}

#[test]
fn a_reload_gives_what_a_restart_would_and_forgets_what_the_file_says() {
    let mut router = start(json!({"ilm": [swap(100, 200), swap(101, 201)]}), &STORING);
    let applied = quiet(json!({"router_id": "10.255.0.7", "ilm": [swap(100, 300), swap(102, 202)]}));
    router.call("config.apply", json!({"config": applied}));
    router.write_config(&quiet(json!({"ilm": [swap(100, 200), swap(101, 201), swap(103, 203)]})));
    hang_up(&router);
    assert_eq!(swaps(&router), [(100, 300), (102, 202), (103, 203)]);
    let mut saved = get(&router, "config.get");
    crash(&mut router);
    assert_eq!(get(&router, "config.get"), saved);

    router.write_config(&saved);
    get(&router, "config.reload");
    assert_eq!(journal(&router), b"lsr journal 1\n");
    saved["ilm"] = json!([swap(100, 400)]);
    router.write_config(&saved);
    router.call("ilm.set", entries([swap(104, 204)]));
    router.call("config.reload", json!({"discard_stored": true}));
    assert_eq!(swaps(&router), [(100, 400)]);
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 400)]);
}

#[test]
fn a_crash_rolls_back_what_is_not_confirmed() {
    let mut router = start(json!({}), &STORING);
    let commit = |label| json!({"changes": [step("ilm.set", swap(label, 200))], "confirm_within": 3600});
    router.call("commit", commit(100));
    get(&router, "commit.confirm");
    router.call("commit", commit(101));
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 200)]);
}

#[test]
fn a_second_daemon_on_one_state_directory_is_refused() {
    let router = start(json!({}), &STORING);
    let flags = ["--state-dir", &router.node().path("state").display().to_string()];
    let mut second = Router::attempt(LSRD, &Node::new("second"), &quiet(json!({})), &flags);
    assert!(second.wait().code() == Some(1) && second.log().contains("in use by another lsrd"));
}

#[test]
fn on_a_full_disk_a_call_fails_and_nothing_changes() {
    // This thread, and what it starts, get mounts of their own.
    unshare(CloneFlags::CLONE_NEWNS).unwrap();
    let node = Node::new("router");
    node.run("mount --make-rprivate / && mkdir state && mount -t tmpfs -o size=128k none state");
    let mut router = Router::start_with(LSRD, &node, &quiet(json!({})), &STORING);
    router.call("ilm.set", entries([swap(100, 200)]));
    assert!(fs::write(node.path("state/filler"), vec![0; 1 << 20]).is_err());

    let (before, many) = (journal(&router), entries((100..200).map(|label| swap(label, 300))));
    assert_eq!(refused(&router, "ilm.set", many.clone()), ["storage", ""]);
    assert_eq!((swaps(&router), journal(&router)), (vec![(100, 200)], before));
    router.call("commit", json!({"changes": [{"method": "ilm.set", "params": many}], "confirm_within": 3600}));
    assert_eq!(refused(&router, "commit.confirm", json!({})), ["storage", ""]);
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 200)]);

    fs::remove_file(node.path("state/filler")).unwrap();
    router.call("ilm.set", many);
    crash(&mut router);
    assert_eq!(swaps(&router).len(), 100);
    router.stop(Signal::SIGTERM);
    node.run("umount state");
}

#[test]
fn when_a_sync_fails_the_change_is_taken_back_and_the_router_goes_on() {
    let mut router = start(json!({}), &STORING);
    router.call("ilm.set", entries([swap(100, 200)]));
    let (stored, running) = (journal(&router), get(&router, "config.get"));
    let fault = format!("strace -f -e trace=fdatasync -e inject=fdatasync:error=EIO -p {}", router.process().id());
    let mut failing_disk = router.node().spawn(&fault);
    wait_for("strace to attach", || failing_disk.log().contains("attached"));

    let refusal = router.refusal("ilm.set", entries([swap(100, 300), swap(101, 301)]));
    assert!(refusal["message"].as_str().unwrap().contains("nothing is changed: Input/output error"), "{refusal}");
    let other = json!({"config": quiet(json!({"router_id": "10.255.0.7"}))});
    assert_eq!(refused(&router, "config.apply", other), ["storage", ""]);
    assert_eq!(refused(&router, "config.reload", json!({"discard_stored": true})), ["storage", ""]);
    router.call("commit", json!({"changes": [step("ilm.set", swap(102, 302))], "confirm_within": 3600}));
    assert_eq!(refused(&router, "commit.confirm", json!({})), ["storage", ""]);
    get(&router, "commit.rollback");
    assert_eq!((journal(&router), get(&router, "config.get")), (stored, running));

    failing_disk.signal(Signal::SIGTERM);
    failing_disk.wait();
    router.call("ilm.set", entries([swap(103, 203)]));
    crash(&mut router);
    assert_eq!(swaps(&router), [(100, 200), (103, 203)]);
}
