//! Whether each router can say where every packet and every buffer went.

use lsr_lab::Router;
use serde_json::{Value, json};

use crate::network::{Edge, HEAD, NAMES, Network, REPLICATED};
use crate::traffic::Tally;
use crate::{Verdict, all_of, once_settled};

/// Each router's counters must add up, and agree with what the soak and the kernel saw.
pub(crate) fn balance(network: &Network, tally: &mut Tally) -> Verdict {
    let routers = network.routers.iter().enumerate();
    let mut parts: Vec<_> = routers.map(|(index, router)| once_settled(|| accounts(router, index))).collect();
    parts.extend(network.routers.iter().map(|router| once_settled(|| deliveries(router))));
    parts.extend(Edge::ALL.map(|edge| {
        once_settled(|| {
            tally.receive();
            edge_agrees(&network.routers[edge.router()], edge, tally)
        })
    }));
    all_of(parts)
}

fn accounts(router: &Router, index: usize) -> Verdict {
    let stats = stats(router);
    let slow_path = |keys: &[&str]| keys.iter().map(|&key| number(&stats["slow_path"][key])).sum::<u64>();
    let ports = || stats["ports"].as_object().expect("the ports").values();
    let entry = |label: u32| router.call("ilm.list", json!({"space": "platform", "label": label}))["entries"][0].take();

    let received: u64 = ports().map(received).sum();
    let copies = if index == HEAD { number(&entry(REPLICATED)["packets"]) } else { 0 };
    let made = slow_path(&["from_host", "from_oam", "icmp_errors", "fragments"]) + copies;
    // The device's own count, which has those that it took and then found no link for.
    let sent: u64 = ports().map(|port| number(&port["tx_packets"]) + number(&port["tx_errors"])).sum();
    let (delivered, fragmented) = (slow_path(&["to_host", "to_oam"]), slow_path(&["fragmented"]));
    let drops = stats["drops"].as_object().expect("the drops").iter().filter(|(_, count)| number(count) > 0);
    let dropped: u64 = drops.clone().map(|(_, count)| number(count)).sum();

    let reasons = drops.map(|(reason, count)| format!("{count} {reason}")).collect::<Vec<_>>().join(", ");
    let account = format!(
        "{}: {received} received + {made} made = {sent} sent + {delivered} delivered + {fragmented} fragmented + \
         {dropped} dropped ({reasons})",
        NAMES[index]
    );
    match (received + made).cast_signed() - (sent + delivered + fragmented + dropped).cast_signed() {
        0 => Ok(account),
        rest => Err(format!("{account} + {rest} unaccounted for")),
    }
}

fn deliveries(router: &Router) -> Verdict {
    let links = router.node().json("ip -json -details -statistics link show type tun");
    let taken = links.as_array().expect("the TAPs").iter().map(|tap| number(&tap["stats64"]["rx"]["packets"])).sum();
    agree(
        &format!("{}'s deliveries to the kernel", router.node().name()),
        number(&stats(router)["slow_path"]["to_host"]),
        taken,
    )
}

fn edge_agrees(router: &Router, edge: Edge, tally: &Tally) -> Verdict {
    let port = stats(router)["ports"][format!("net_af_packet_{}", edge.name())].take();
    match edge {
        Edge::In => {
            agree("the frames that came in or were missed", received(&port) + number(&port["rx_missed"]), tally.sent())
        }
        _ => agree(&format!("the frames sent on {}", edge.name()), number(&port["tx_packets"]), tally.taken(edge)),
    }
}

fn agree(what: &str, counted: u64, seen: u64) -> Verdict {
    if counted == seen {
        Ok(format!("{what}: {counted}"))
    } else {
        Err(format!("{what}: {counted} counted, {seen} seen"))
    }
}

/// af_packet keeps no buffer in its rings, so all must be free.
pub(crate) fn buffers(network: &Network) -> Verdict {
    all_of(network.routers.iter().map(|router| {
        once_settled(|| {
            let pools = stats(router)["pools"].take();
            let total = |key| pools.as_array().expect("the pools").iter().map(|pool| number(&pool[key])).sum::<u64>();
            let finding = format!("{}: {} of {} are free", router.node().name(), total("free"), total("size"));
            if total("free") == total("size") { Ok(finding) } else { Err(finding) }
        })
    }))
}

fn stats(router: &Router) -> Value {
    router.call("stats.get", json!({}))
}

fn received(port: &Value) -> u64 {
    port["queues"].as_array().expect("the queues").iter().map(|queue| number(&queue["rx_packets"])).sum()
}

#[track_caller]
fn number(counter: &Value) -> u64 {
    counter.as_u64().expect("a counter")
}
