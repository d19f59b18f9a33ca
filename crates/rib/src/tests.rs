use std::ops::Bound::Unbounded;

use fastrand::Rng;
use lsr_fib::{TerminationKey, TunnelId};
use lsr_model::api::Code;
use lsr_model::{Change, Classification, Encapsulation, Label, Mac, State};
use serde_json::{Value, json};

use super::*;

fn rib() -> Rib {
    let port = |device: &str| Port {
        device: device.into(),
        driver: String::new(),
        mac: Mac([2; 6]),
        max_mtu: 1500,
        classification: Classification::Software,
        link_up: true,
        speed_mbps: None,
        kernel_interface: None,
        rx_queues: 1,
        tx_queues: 1,
        numa_node: None,
    };
    Rib::new(Fib::new(&[None]).unwrap().0, &[port("a"), port("b")])
}

fn try_commit(rib: &mut Rib, owner: Owner, changes: Value) -> Result<Undo, Box<Refusal>> {
    let result = rib.commit(owner, serde_json::from_value(changes).unwrap(), None);
    rib.publish().unwrap();
    result
}

/// Links `a` and `b`, each with a neighbor.
fn linked() -> Rib {
    let mut rib = rib();
    let changes = [("a", 1), ("b", 2)].into_iter().flat_map(|(name, n)| {
        [
            json!({"set_interface": [name, {"device": name, "addresses": [format!("10.0.{n}.1/24")]}]}),
            json!({"set_neighbor": {"interface": name, "address": format!("10.0.{n}.2"), "mac": "02:00:00:00:00:02"}}),
        ]
    });
    try_commit(&mut rib, Owner::Static, changes.collect()).unwrap();
    rib
}

fn label(label: u32, path: Value) -> Value {
    json!({"set_ilm": {"label": label, "action": "forward", "paths": [path]}})
}

fn lsp(name: &str, path: Value) -> Value {
    json!({"set_tunnel": [name, {"type": "mpls", "paths": [path]}]})
}

fn via_a() -> Value {
    json!({"interface": "a", "via": "10.0.1.2", "labels": [200]})
}

/// The far ends of GRE tunnels: under both routes of `random_change`, under the shorter only, and on a link.
const REMOTES: [&str; 3] = ["192.0.2.1", "192.0.2.200", "10.0.1.2"];

/// All that can be seen of a RIB, and how many ids it holds.
fn contents(rib: &Rib) -> Value {
    let termination = |remote: &str| {
        let (destination, source) = ([10, 0, 1, 1].into(), remote.parse().ok());
        let key = TerminationKey { encapsulation: Encapsulation::Gre, destination, source };
        rib.fib.tables().termination(key).map(|found| found.assignment)
    };
    json!({
        "terminations": REMOTES.map(termination),
        "plain": rib.tunnels.iter().map(|(id, _)| rib.fib.tables().plain_tunnel(TunnelId(id)).is_some()).collect::<Vec<_>>(),
        "sizes": rib.sizes(),
        "interfaces": rib.interfaces().map(|it| json!([it.name, it.interface, it.up])).collect::<Vec<_>>(),
        "neighbors": rib.neighbors_from(Unbounded).collect::<Vec<_>>(),
        "tunnels": rib.tunnels_from(Unbounded).collect::<Vec<_>>(),
        "routes": rib.routes_from(Unbounded).map(|it| json!([it.route, it.owner, it.state()])).collect::<Vec<_>>(),
        "ilm": rib.ilm_from(Unbounded).map(|it| it.status()).collect::<Vec<_>>(),
        "ids": [rib.interfaces.len(), rib.next_hops.len(), rib.tunnels.len(), rib.spaces.len(), rib.fecs.len(), rib.ilm_entries],
    })
}

#[track_caller]
fn assert_refused(rib: &mut Rib, changes: Value, wanted: (usize, Code, &str), words: &str) {
    let before = contents(rib);
    let refusal = try_commit(rib, Owner::Static, changes).err().unwrap();
    assert_eq!((refusal.change.unwrap(), refusal.error.code, refusal.error.path.as_str()), wanted, "{refusal:?}");
    assert!(refusal.error.cause.contains(words), "{refusal:?}");
    assert_eq!(contents(rib), before);
}

#[test]
fn a_refusal_names_the_place_and_changes_nothing() {
    let rib = &mut linked();
    try_commit(rib, Owner::Static, json!([lsp("t", via_a()), label(100, json!({"tunnel": "t"}))])).unwrap();
    let north = json!({"interface": "north", "via": "10.0.1.2"});
    assert_refused(
        rib,
        json!([label(101, north), label(100, via_a())]),
        (0, Code::NotFound, "paths[0].interface"),
        "north",
    );
    assert_refused(
        rib,
        json!([label(101, json!({"tunnel": "u"}))]),
        (0, Code::NotFound, "paths[0].tunnel"),
        "no tunnel u",
    );
    let upstream = json!({"interface": "a", "upstream": true, "labels": [50]});
    assert_refused(rib, json!([label(101, upstream)]), (0, Code::NotFound, "paths[0].upstream"), "context_label");
    assert_refused(rib, json!([{"delete_tunnel": "t"}]), (0, Code::Conflict, ""), "used by label 100");
    assert_refused(rib, json!([{"delete_interface": "b"}]), (0, Code::Conflict, ""), "used by neighbor 10.0.2.2");
    assert_refused(
        rib,
        json!([{"delete_ilm": {"label": 100}}, {"delete_ilm": {"label": 101}}]),
        (1, Code::NotFound, ""),
        "101",
    );
    assert_refused(rib, json!([{"set_interface": ["c", {"device": "a"}]}]), (0, Code::Conflict, "device"), "untagged");
}

#[test]
fn an_address_is_one_interfaces_or_one_neighbors() {
    let rib = &mut linked();
    let ourselves = json!({"interface": "a", "via": "10.0.1.1"});
    assert_refused(rib, json!([label(100, ourselves)]), (0, Code::Conflict, "paths[0].via"), "our own address");
    let address = |name, address| json!({"set_interface": [name, {"device": name, "addresses": [address]}]});
    assert_refused(rib, json!([address("a", "10.0.1.2/24")]), (0, Code::Conflict, ""), "used by neighbor 10.0.1.2");
    assert_refused(rib, json!([address("b", "10.0.1.1/24")]), (0, Code::Conflict, "addresses"), "both have");
    try_commit(rib, Owner::Static, json!([address("a", "10.9.9.9/32"), address("b", "10.9.9.9/32")])).unwrap();
}

#[test]
fn two_routers_cannot_have_one_context_label_on_a_lan() {
    let ours = json!({"set_interface": ["a", {"device": "a", "addresses": ["10.0.1.1/24"], "context_label": "auto"}]});
    let theirs = json!({"set_ilm": {"space": "lan:a", "label": 17, "action": "lookup", "in": "upstream:10.0.1.2"}});
    for (first, second, place) in [(&ours, &theirs, "label"), (&theirs, &ours, "context_label")] {
        let rib = &mut linked();
        try_commit(rib, Owner::Static, json!([first])).unwrap();
        assert_refused(rib, json!([second]), (0, Code::Conflict, place), "RFC 5331 section 8");
    }
}

#[test]
fn a_host_part_too_large_makes_no_context_label() {
    for address in ["10.0.0.1/8", "10.15.255.240/12"] {
        let change = json!({"set_interface": ["a", {"device": "a", "addresses": [address], "context_label": "auto"}]});
        assert_refused(&mut rib(), json!([change]), (0, Code::Invalid, "context_label"), "too large");
    }
}

#[test]
fn a_hop_is_downstream_or_upstream_but_not_both() {
    let gre = |name, receive| json!({"set_tunnel": [name, {"type": "gre", "local": "10.0.1.1", "remote": "10.9.9.9", "receive": receive}]});
    assert_refused(
        &mut linked(),
        json!([gre("x", "upstream"), gre("y", "downstream")]),
        (1, Code::Conflict, "receive"),
        "RFC 5332",
    );
    for entry in [
        json!({"label": 100, "action": "forward", "paths": [via_a()], "backup": [{"interface": "a", "upstream": true, "labels": [50]}]}),
        json!({"space": "lan:a", "label": 18, "action": "lookup", "in": "platform"}),
    ] {
        assert!(serde_json::from_value::<lsr_model::IlmEntry>(entry).unwrap_err().to_string().contains("RFC 5331"));
    }
}

#[test]
fn tunnels_nest_to_the_limit_and_never_in_themselves() {
    let rib = &mut linked();
    let inside = |n: usize| lsp(&format!("t{n}"), json!({"tunnel": format!("t{}", n - 1)}));
    try_commit(rib, Owner::Static, (2..=limits::TUNNEL_DEPTH).map(inside).chain([lsp("t1", via_a())]).collect())
        .unwrap();
    assert_eq!(rib.tunnel(&"t8".parse().unwrap()).unwrap().state, State::Up);
    assert_refused(rib, json!([inside(9)]), (0, Code::Conflict, "paths"), "at most 8 deep");
    assert_refused(rib, json!([lsp("t0", via_a()), inside(1)]), (1, Code::Conflict, "paths"), "at most 8 deep");
    assert_refused(
        rib,
        json!([lsp("t1", json!({"tunnel": "t2"}))]),
        (0, Code::Conflict, "paths"),
        "itself: t1 in t2 in t1",
    );
}

#[test]
fn states_follow_a_link_through_nested_tunnels_and_back() {
    let rib = &mut linked();
    let mut protected = label(101, json!({"tunnel": "inner"}));
    protected["set_ilm"]["backup"] = json!([{"interface": "b", "via": "10.0.2.2"}]);
    let waiting = label(102, json!({"interface": "a", "via": "10.0.1.9"}));
    let changes =
        [lsp("outer", via_a()), lsp("inner", json!({"tunnel": "outer"})), label(100, json!({"tunnel": "inner"}))];
    try_commit(rib, Owner::Static, changes.into_iter().chain([protected, waiting]).collect()).unwrap();
    let before = contents(rib);
    for (up, wanted) in
        [(false, [State::Down, State::Backup, State::Down]), (true, [State::Up, State::Up, State::Unresolved])]
    {
        rib.set_link("a", up);
        rib.publish().unwrap();
        assert_eq!(rib.ilm_from(Unbounded).map(|entry| entry.state()).collect::<Vec<_>>(), wanted);
        assert_eq!(rib.best_route("10.0.1.0/24".parse().unwrap()).is_some(), up);
    }
    assert_eq!(contents(rib), before);
}

#[test]
fn owners_keep_to_their_own_labels_and_routes_fall_back() {
    let rib = &mut linked();
    let range = [Label::from_bits(500), Label::from_bits(599)].try_into().unwrap();
    let with_ldp = Globals { label_ranges: vec![(Owner::Ldp, range)], ..Globals::default() };
    try_commit(rib, Owner::Static, json!([label(500, via_a())])).unwrap();
    let refusal = rib.commit(Owner::Static, Vec::new(), Some(with_ldp.clone())).err().unwrap();
    assert!(refusal.error.cause.contains("the static label 500"), "{refusal:?}");
    rib.commit(Owner::Static, serde_json::from_value(json!([{"delete_ilm": {"label": 500}}])).unwrap(), Some(with_ldp))
        .unwrap();
    rib.publish().unwrap();
    assert_refused(rib, json!([label(599, via_a())]), (0, Code::Conflict, "label"), "ldp's range");

    let prefix: IpNet = "192.0.2.0/24".parse().unwrap();
    let route = |via| json!([{"set_route": {"prefix": prefix, "paths": [{"interface": "a", "via": via}]}}]);
    try_commit(rib, Owner::Kernel, route("10.0.1.9")).unwrap();
    rib.take_route_changes();
    let undo = try_commit(rib, Owner::Ldp, route("10.0.1.2")).unwrap();
    assert_eq!((rib.underlying_route(prefix).unwrap().state(), rib.take_route_changes()), (State::Shadowed, vec![]));
    rib.undo(undo);
    rib.publish().unwrap();
    assert_eq!(rib.longest_match([192, 0, 2, 9].into()).unwrap().state(), State::Unresolved);
}

#[test]
fn a_full_table_refuses_one_more_and_takes_it_once_there_is_room() {
    type Entry = fn(u32) -> Value;
    type Shrink = fn(&mut Rib);
    let route: Entry = |n| json!({"set_route": {"prefix": format!("192.0.2.{n}/32"), "paths": [via_a()]}});
    let swap: Entry = |n| label(100 + n, via_a());
    let push: Entry = |n| label(100 + n, json!({"interface": "a", "via": "10.0.1.2", "labels": [200, 200 + n]}));
    let tunnel: Entry = |n| lsp(&format!("t{n}"), via_a());
    let room_for_two: [(Entry, Shrink, &str); 4] = [
        (route, |rib| rib.capacity.routes = rib.routes.len() + 2, "routes"),
        (swap, |rib| rib.capacity.ilm_entries = 2, "at most 2 ILM entries"),
        (push, |rib| rib.capacity.nhlfes = rib.fib.nhlfe_count() + 2, "different actions"),
        (tunnel, |rib| rib.tunnels = Registry::new("tunnels", 2), "at most 2 tunnels"),
    ];
    for (entry, shrink, words) in room_for_two {
        let rib = &mut linked();
        shrink(rib);
        assert_refused(rib, (0..3).map(entry).collect(), (2, Code::Limit, ""), words);
        let undo = try_commit(rib, Owner::Static, (0..2).map(entry).collect()).unwrap();
        assert_refused(rib, json!([entry(2)]), (0, Code::Limit, ""), words);
        rib.undo(undo);
        try_commit(rib, Owner::Static, (2..4).map(entry).collect()).unwrap();
    }
}

#[test]
fn the_ids_of_interfaces_neighbors_and_spaces_end_at_their_limits() {
    let nth = |n: usize| IpAddr::from((0x1400_0000 + n as u32).to_be_bytes());
    let name = |n: usize| format!("i{n}").parse::<Name>().unwrap();
    let rib = &mut Rib::new(Fib::new(&[]).unwrap().0, &[]);
    let neighbors = (0..).take_while(|&n| rib.next_hop_id(&name(0), nth(n)).is_ok()).count();
    let interfaces = (0..).take_while(|&n| rib.interface_id(&name(n)).is_ok()).count();
    let spaces = (0..).take_while(|&n| rib.space_id(&Space::Upstream(nth(n))).is_ok()).count();
    // The platform's space is one more.
    assert_eq!([interfaces, neighbors, spaces], [4096, 65_535, 65_534]);
}

fn random_change(random: &mut Rng) -> Value {
    let (link, tunnel) = (random.choice(["a", "b"]).unwrap(), format!("t{}", random.u8(..3)));
    let (via, number, prefix) =
        (format!("10.0.1.{}", random.u8(2..4)), random.u32(16..19), format!("192.0.2.0/{}", random.u8(24..26)));
    let space = random.choice(["platform", "interface:a", "lan:b", "upstream:10.0.1.2", "context:x"]).unwrap();
    let path = match random.u8(..6) {
        0 => json!({"tunnel": format!("t{}", random.u8(..3)), "labels": [30]}),
        1 => json!({"interface": link, "upstream": true, "labels": [31]}),
        _ => json!({"interface": link, "via": via, "labels": vec![32; random.usize(..3)]}),
    };
    let own = format!("10.0.1.{}/24", random.u8(3..9));
    let context_label = random.bool().then_some(number);
    match random.u8(..17) {
        0..=2 => {
            json!({"set_interface": [link, {"device": link, "addresses": [own], "context_label": context_label}]})
        }
        3 => json!({"delete_interface": link}),
        4 => json!({"set_neighbor": {"interface": link, "address": via, "mac": "02:00:00:00:00:02"}}),
        5 => json!({"delete_neighbor": {"interface": link, "address": via}}),
        6 | 7 => lsp(&tunnel, path),
        8 => json!({"delete_tunnel": tunnel}),
        9 => json!({"set_route": {"prefix": prefix, "paths": [path]}}),
        10 => json!({"delete_route": prefix}),
        11 => json!({"set_ilm": {"space": space, "label": number, "action": "lookup", "in": "context:y"}}),
        12 | 13 => {
            json!({"set_ilm": {"space": space, "label": number, "action": "forward", "paths": [path], "fec": prefix}})
        }
        14 => {
            let (remote, receive) = (random.choice(REMOTES), random.choice(["upstream", "downstream"]));
            json!({"set_tunnel": [tunnel, {"type": "gre", "local": "10.0.1.1", "remote": remote, "receive": receive}]})
        }
        _ => json!({"delete_ilm": {"space": space, "label": number}}),
    }
}

fn configuration(rib: &Rib) -> Vec<Change> {
    let interfaces = rib.interfaces().map(|it| Change::SetInterface(it.name.clone(), Box::new(it.interface.clone())));
    let routes = rib.routes_from(Unbounded).filter(|it| it.owner == Owner::Static);
    interfaces
        .chain(rib.next_hops.iter().filter_map(|(_, it)| rib.static_neighbor(&it.key)).map(Change::SetNeighbor))
        .chain(rib.tunnels_from(Unbounded).map(|it| Change::SetTunnel(it.name, Box::new(it.tunnel))))
        .chain(routes.map(|it| Change::SetRoute(it.route.clone())))
        .chain(rib.ilm_from(Unbounded).map(|it| Change::SetIlm(it.entry())))
        .collect()
}

#[test]
fn any_history_ends_where_a_cold_start_in_any_order_does() {
    let mut accepted = 0;
    for seed in 0..20 {
        let (random, mut lived) = (&mut Rng::with_seed(seed), rib());
        for _ in 0..150 {
            let b_is_up = random.u8(..4) > 0;
            lived.set_link("b", b_is_up);
            lived.publish().unwrap();
            let before = contents(&lived);
            let changes = (0..random.usize(1..4)).map(|_| random_change(random)).collect();
            match try_commit(&mut lived, Owner::Static, changes) {
                Ok(undo) if random.u8(..4) == 0 => lived.undo(undo),
                Ok(_) => {
                    accepted += 1;
                    let (mut cold, mut whole) = (rib(), configuration(&lived));
                    cold.set_link("b", b_is_up);
                    random.shuffle(&mut whole);
                    cold.commit(Owner::Static, whole, None).unwrap();
                    cold.publish().unwrap();
                    assert_eq!(contents(&cold), contents(&lived), "seed {seed}");
                    continue;
                }
                Err(_) => {}
            }
            lived.publish().unwrap();
            assert_eq!(contents(&lived), before, "seed {seed}");
        }
    }
    assert!(accepted > 500, "{accepted}");
}
