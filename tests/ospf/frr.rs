//! FRR's `ospfd` as the judge.

use std::collections::BTreeSet;

use lsr_lab::{Frr, Lan, Node, Router, Signal, link, wait_eq, wait_for, wait_some};
use serde_json::json;

use crate::{LSRD, apply, config, next_hops, states, te_link, text};

/// The configuration of FRR as 10.255.0.N, with more lines for `eth0` and for the router.
fn frr_config(number: u8, interface: &str, router: &str) -> String {
    format!(
        "interface lo
          ip address 10.255.0.{number}/32
          ip ospf area 0
         exit
         interface eth0
          ip ospf hello-interval 1
          ip ospf dead-interval 10
          ip ospf retransmit-interval 1
          {interface}
          ip ospf area 0
         exit
         router ospf
          ospf router-id 10.255.0.{number}
          capability opaque
          timers throttle lsa all 1000
          timers throttle spf 0 50 200
          {router}
         exit"
    )
}

const MD5: &str = "ip ospf authentication message-digest\n ip ospf message-digest-key 3 md5 sesame";

/// The ID, advertising router, sequence number and checksum of each LSA that is in force.
fn our_database(router: &Router) -> BTreeSet<String> {
    let lsas = router.list("ospf.database").into_iter().filter(|lsa| lsa["age"] != 3600);
    let number = |value: &serde_json::Value| value.as_u64().unwrap();
    lsas.map(|lsa| {
        let (sequence, checksum) = (number(&lsa["sequence"]), number(&lsa["checksum"]));
        format!("{} {} {sequence:#010x} {checksum:#06x}", text(&lsa["id"]), text(&lsa["router"]))
    })
    .collect()
}

fn frr_database(frr: &Frr) -> BTreeSet<String> {
    let row = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [id, router, age, sequence, checksum, ..] if sequence.starts_with("0x") && age != "3600" => {
            Some(format!("{id} {router} {sequence} {checksum}"))
        }
        _ => None,
    };
    frr.run("show ip ospf database").lines().filter_map(row).collect()
}

/// Waits until both are adjacent, route to each other and have the same database.
#[track_caller]
fn synchronized(when: &str, router: &Router, frr: &Frr) {
    let differences = || {
        let full = !next_hops(router, "10.255.0.2/32").is_empty()
            && frr.run("show ip ospf route").contains("10.255.0.1/32")
            && states(router).iter().all(|state| state == "full");
        (full, &our_database(router) ^ &frr_database(frr))
    };
    wait_eq(when, differences, (true, BTreeSet::new()));
}

#[test]
fn databases_stay_equal_through_flaps_loss_and_restarts() {
    let (a, b, wire) = (Node::new("a"), Node::new("frr"), Lan::new("wire"));
    let cable = wire.attach(a.port("east"));
    let _far = wire.attach(b.nic("eth0", &["10.0.1.2/24"]));
    let mut capture = cable.capture();
    let mut ours = config(1, &[("east", "10.0.1.1/24", "point-to-point")]);
    ours["ospf"]["interfaces"]["east"]["keys"] = json!([{"id": 3, "algorithm": "md5", "secret": "sesame"}]);
    ours["te"] = json!({"interfaces": {"east": {"bandwidth": 1_000_000}}});
    // Enough LSAs on each side for an exchange of several packets.
    let adjacency =
        |n| json!({"from": "10.255.0.1", "to": "10.255.0.9", "id": n, "kind": "forwarding-adjacency", "metric": n});
    ours["te_links"] = (100..250).map(adjacency).collect();
    b.run("for n in $(seq 150); do echo route add blackhole 172.16.$n.0/24; done | ip -batch -");
    let theirs = frr_config(2, &format!("ip ospf network point-to-point\n {MD5}"), "redistribute kernel");
    let mut router = Router::start(LSRD, &a, &ours);
    let mut frr = Frr::start(&b, &["ospfd"], &theirs);
    let has_externals = |router: &Router| next_hops(router, "172.16.150.0/24") == ["10.0.1.2"];
    wait_for("FRR's external routes", || has_externals(&router));
    synchronized("the first exchange", &router, &frr);
    assert!(a.run("ip route get 172.16.7.1").contains("via 10.0.1.2 dev east"));

    for _ in 0..2 {
        cable.cut();
        wait_for("the routes to go", || states(&router).is_empty() && !has_externals(&router));
        cable.mend();
        wait_eq("the adjacency", || states(&router), ["full"]);
    }
    synchronized("link flaps", &router, &frr);

    wire.lose(20);
    router.stop(Signal::SIGKILL);
    ours["te_links"] = (200..350).map(adjacency).collect();
    router.write_config(&ours);
    router.restart();
    let stale = |lsa: &String| lsa.starts_with("1.0.0.100 ");
    wait_for("the flush of our stale LSAs", || !frr_database(&frr).iter().any(stale));
    synchronized("our restart, under loss", &router, &frr);
    wire.heal();

    frr.kill_daemon("ospfd");
    frr.start_daemon("ospfd");
    frr.configure(&theirs.replace("redistribute kernel", ""));
    wait_for("the flush of FRR's stale LSAs", || !our_database(&router).iter().any(|lsa| lsa.starts_with("172.16")));
    synchronized("FRR's restart", &router, &frr);
    capture.assert_well_formed();
}

#[test]
fn a_lan_works_with_either_as_its_designated_router() {
    let (a, b, lan) = (Node::new("a"), Node::new("frr"), Lan::new("lan"));
    let _cables = [lan.attach(a.port("lan")), lan.attach(b.nic("eth0", &["10.0.1.2/24"]))];
    let mut ours = config(1, &[("lan", "10.0.1.1/24", "broadcast")]);
    let settings = &mut ours["ospf"]["interfaces"]["lan"];
    settings["keys"] = json!([{"id": 3, "algorithm": "md5", "secret": "wrong"}]);
    settings["dead_interval"] = 4.into();
    let router = Router::start(LSRD, &a, &ours);
    let frr = Frr::start(
        &b,
        &["ospfd"],
        &frr_config(2, &format!("ip ospf priority 0\n ip ospf dead-interval 4\n {MD5}"), ""),
    );
    wait_for("the reason", || router.lsrctl("ospf neighbor").contains("the secret or the algorithm of key 3 differs"));

    let mut change = |key: &str, value| {
        ours["ospf"]["interfaces"]["lan"][key] = value;
        apply(&router, &ours);
    };
    let expect = |role: &str, dr: &str| {
        wait_eq("our role", || text(&router.call("ospf.status", json!({}))["interfaces"][0]["state"]), role);
        let is_network = |lsa: &&String| lsa.starts_with("10.0.1.");
        let networks =
            || frr_database(&frr).iter().filter(is_network).map(|lsa| lsa[..8].to_owned()).collect::<Vec<_>>();
        wait_eq("the network LSA", networks, [dr]);
        synchronized(role, &router, &frr);
    };
    change("keys", json!([{"id": 3, "algorithm": "md5", "secret": "sesame"}]));
    expect("dr", "10.0.1.1");
    frr.configure("interface eth0\n ip ospf priority 1");
    change("priority", 0.into());
    expect("dr-other", "10.0.1.2");
    change("priority", 1.into());
    expect("backup", "10.0.1.2");
    assert!(!router.process().log().contains("sesame"));
}

#[test]
fn frr_routes_across_us_and_we_trade_te_links() {
    let (west, a, east) = (Node::new("west"), Node::new("a"), Node::new("east"));
    let cable = link(a.port("west"), west.nic("eth0", &["10.0.1.2/24"]));
    let _other = link(a.port("east"), east.nic("eth0", &["10.0.2.3/24"]));
    let _beyond = link(east.nic("eth1", &["192.0.2.1/24"]), Node::new("beyond").nic("eth0", &[]));
    let mut capture = cable.capture();
    let mut ours = config(1, &[("west", "10.0.1.1/24", "point-to-point"), ("east", "10.0.2.1/24", "point-to-point")]);
    ours["te"]["interfaces"]["west"] = json!({
        "metric": 77, "bandwidth": 1_000_000_000, "reservable_bandwidth": 800_000_000, "colors": 0x21, "srlgs": [7, 9],
        "switching": "psc-2",
    });
    let router = Router::start(LSRD, &a, &ours);
    let p2p = "ip ospf network point-to-point";
    let link_params = "link-params\n enable\n metric 42\n max-bw 5e9\n max-rsv-bw 2.5e9\n unrsv-bw 0 1e8\n \
                       unrsv-bw 7 5e7\n admin-grp 0x5\n exit-link-params";
    let te = "mpls-te on\n mpls-te router-address 10.255.0.2";
    let frr = Frr::start(&west, &["ospfd"], &frr_config(2, &format!("{p2p}\n {link_params}"), te));
    // The other FRR is the border router of a second area.
    let _east = Frr::start(&east, &["ospfd"], &(frr_config(3, p2p, "") + "\n interface eth1\n ip ospf area 1"));

    wait_for("a ping from FRR to FRR", || west.pings("-I 10.255.0.2 10.255.0.3"));
    wait_eq("the other area's route", || next_hops(&router, "192.0.2.0/24"), ["10.0.2.3"]);
    assert!(router.lsrctl("ospf route").contains("inter-area"));

    let theirs =
        wait_some("FRR's TE link", || te_link(&router, "10.255.0.2", "10.255.0.1").filter(|l| l["usable"] == true));
    let values =
        ["kind", "local_address", "metric", "bandwidth", "reservable_bandwidth", "colors"].map(|key| &theirs[key]);
    assert_eq!(json!(values), json!(["point-to-point", "10.0.1.2", 42, 40_000_000_000u64, 20_000_000_000u64, 5]));
    assert_eq!(
        json!([&theirs["unreserved_bandwidth"][0], &theirs["unreserved_bandwidth"][7]]),
        json!([800_000_000, 400_000_000])
    );

    let shown = || frr.run("show ip ospf database opaque-area adv-router 10.255.0.1");
    wait_for("our TE link in FRR", || shown().contains("Link-ID: 10.255.0.2"));
    let lines = [
        "Router-Address: 10.255.0.1",
        "Link-Type: Point-to-point (1)",
        "#0: 10.0.1.1",
        "#0: 10.0.1.2",
        "Traffic Engineering Metric: 77",
        "Maximum Bandwidth: 1.25e+08 (Bytes/sec)",
        "Maximum Reservable Bandwidth: 1e+08 (Bytes/sec)",
        "[7]: 1e+08 (Bytes/sec)",
        "Resource class/color: 0x21",
    ];
    let text = shown();
    assert!(lines.iter().all(|line| text.contains(line)), "{text}");
    // FRR does not read the sub-TLVs of GMPLS.
    let fields = ["ospf.mpls.switching_type", "ospf.mpls.interface_mtu", "ospf.mpls.shared_risk_link_group"];
    assert_eq!(capture.fields("ip.src == 10.0.1.1 && ospf.mpls.switching_type", &fields)[0], ["2", "1500", "7,9"]);

    router.lsrctl("te link add 10.255.0.1 to 10.255.0.77 metric 5 forwarding-adjacency local 9 switching psc-1");
    wait_for("the forwarding adjacency in FRR", || shown().contains("Link-ID: 10.255.0.77"));
    assert!(!frr.run("show ip ospf database router").contains("10.255.0.77"));
    router.lsrctl("te link delete 10.255.0.1 to 10.255.0.77");
    wait_eq(
        "its withdrawal",
        || frr_database(&frr).iter().filter(|lsa| lsa.starts_with("1.") && lsa.contains(" 10.255.0.1 ")).count(),
        2,
    );

    ours["ospf"]["stub_router"] = true.into();
    apply(&router, &ours);
    wait_eq(
        "FRR's cost through a stub router",
        || frr.json("show ip ospf route json")["10.255.0.3/32"]["cost"].take(),
        65_545,
    );
}
