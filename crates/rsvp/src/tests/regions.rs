//! Adjacencies that appear at the edge of a region (RFC 4206 sections 5 and 6.2).

use super::*;

/// 0-1-2-3-4-5, where 2 and 3 are a PSC-2 region, whose edges are 1 and 4.
fn with_region() -> Network {
    let mut network = Network::line(6);
    for (near, far) in [(2, 1), (2, 3), (3, 2), (3, 4)] {
        network.set_interface(near, far, json!({"switching": "psc-2"}));
    }
    network.run(0.5);
    network
}

/// An LSP that names the links under any adjacency.
fn over_links(bandwidth: u64) -> serde_json::Value {
    let hops: Vec<_> = (1..6).map(|router| json!({"address": address(router, router - 1)})).collect();
    json!({"to": id(5), "bandwidth": bandwidth, "hops": hops, "computed": false})
}

fn nested_counts(network: &Network, edge: usize) -> Vec<usize> {
    network.rsvp(edge).adjacencies().iter().map(|adjacency| adjacency.nested).collect()
}

#[test]
fn an_adjacency_appears_is_shared_and_goes_when_it_has_been_idle() {
    let mut network = with_region();
    network.set_lsp(0, "a", json!({"to": id(5), "bandwidth": 10 * MEGABIT, "setup_priority": 4, "exclude_any": 8}));
    network.run(1.0);
    assert_eq!(network.trace(0, "a").unwrap(), [(1, 1), (2, 2), (3, 2), (4, 1), (5, 0)]);
    let Message::Path(fa_lsp) = &network.messages(1, 2)[0] else { panic!() };
    assert_eq!(fa_lsp.request, LabelRequest::Generalized { encoding: 1, switching: 2, g_pid: 0x0800 });
    assert_eq!(
        (fa_lsp.priorities(), fa_lsp.affinities().exclude_any, fa_lsp.bandwidth()),
        ((4, 4), 8, Some(100 * MEGABIT))
    );
    let Message::Path(nested) = &network.messages(1, 4)[0] else { panic!() };
    assert_eq!(nested.explicit, Some(vec![Explicit::strict(id(4)), Explicit::strict(address(5, 4))]));

    network.set_lsp(0, "by-adjacency", json!({"to": id(5), "bandwidth": 10 * MEGABIT}));
    network.set_lsp(0, "by-links", over_links(10 * MEGABIT));
    network.run(1.0);
    assert_eq!((nested_counts(&network, 1), network.sessions(2).len()), (vec![3], 1));
    assert_eq!(network.adjacencies_seen(1, 0)[0].unreserved_bandwidth[7], 70 * MEGABIT);
    network.patch(0, json!({"te": {"lsps": null}}));
    network.run(59.0);
    assert_eq!(network.adjacencies_seen(1, 0).len(), 1);
    network.run(2.0);
    assert_eq!(network.adjacencies_seen(1, 0), []);
    network.assert_empty();
}

#[test]
fn requests_that_wait_for_an_adjacency_count_against_it() {
    let mut network = with_region();
    let lsps: serde_json::Map<_, _> = (0..3).map(|n| (format!("x{n}"), over_links(40 * MEGABIT))).collect();
    network.patch(0, json!({"te": {"lsps": lsps}}));
    network.run_checking(1.0, |network| {
        let links = network.rsvp(1).adjacencies().into_iter().filter_map(|adjacency| adjacency.link);
        assert!(links.into_iter().all(|link| link.unreserved_bandwidth[7] <= 60 * MEGABIT));
    });
    assert_eq!((nested_counts(&network, 1), network.rsvp(0).summary().lsps_up), (vec![2, 1], 3));
}

#[test]
fn an_adjacency_is_reused_only_with_room_and_a_compatible_l3pid() {
    let mut network = with_region();
    network.set_lsp(1, "configured", json!({"to": id(4), "bandwidth": 50 * MEGABIT, "forwarding_adjacency": true}));
    network.run(1.0);
    network.set_lsp(0, "fits", over_links(50 * MEGABIT));
    network.run(1.0);
    assert_eq!(nested_counts(&network, 1), [1]);
    network.set_lsp(0, "ipv6", over_links(0));
    network.set_lsp(0, "ipv6", json!({"payload": "ipv6"}));
    network.set_lsp(0, "large", over_links(300 * MEGABIT));
    network.run(1.0);
    let sizes: Vec<_> =
        network.rsvp(1).adjacencies().iter().map(|each| (each.bandwidth / MEGABIT, each.nested)).collect();
    assert_eq!(sizes, [(100, 1), (300, 1), (50, 1)]);
}

#[test]
fn regions_within_regions_and_a_head_at_the_edge() {
    let mut network = Network::line(7);
    for (near, far, switching) in
        [(1, 0, 2), (1, 2, 2), (2, 1, 3), (2, 3, 3), (3, 2, 2), (3, 4, 2), (4, 3, 2), (4, 5, 2)]
    {
        network.set_interface(near, far, json!({"switching": format!("psc-{switching}")}));
    }
    network.set_lsp(0, "x", json!({"to": id(6), "bandwidth": MEGABIT}));
    network.run(1.0);
    assert_eq!(network.trace(0, "x").unwrap(), [(1, 2), (2, 3), (3, 2), (4, 2), (5, 1), (6, 0)]);
    network.set_lsp(0, "x", json!(null));
    network.run(125.0);
    network.assert_empty();
}

#[test]
fn an_adjacency_that_cannot_be_set_up_fails_its_requests_and_is_gone() {
    let mut network = with_region();
    network.set_interface(2, 3, json!({"bandwidth": MEGABIT}));
    network.set_lsp(0, "x", over_links(10 * MEGABIT));
    network.run(0.5);
    assert_eq!(network.reason(0, "x"), "no route available toward the destination at 10.255.0.1");
    assert_eq!(
        network.routers[1].events[0],
        "auto-fa:10.255.0.4:1 down: the requested bandwidth is unavailable at 10.255.0.2"
    );
    network.set_lsp(0, "x", json!(null));
    network.run(0.5);
    network.assert_empty();
}
