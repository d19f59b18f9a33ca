//! Sends echo requests (RFC 8029 sections 4.3, 4.6 and 4.8).

mod ping;
mod trace;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use lsr_model::oam::{Answer, CodePoints, Downstream, Fec, FecType, LSP_PING_PORT, ReplyMode, Target};
use lsr_model::{Label, NextHop, Owner, Path, Tunnel};
use lsr_packet::{ip, udp};

pub(crate) use ping::Ping;
pub(crate) use trace::Traceroute;

use crate::leg::{Leg, legs, why_down};
use crate::packet::{router_alert, stack};
use crate::wire::{self, FecElement, Kind, Message};
use crate::{Now, Refusal, Router, Transmit, address};

const DEFAULT_TIMEOUT_MS: u32 = 2000;

/// What the parameters of ping and traceroute have in common.
struct Options {
    source: Option<IpAddr>,
    destination: Option<IpAddr>,
    traffic_class: u8,
    reply_mode: ReplyMode,
    reply_tos: Option<u8>,
    timeout_ms: Option<u32>,
    multipath: bool,
}

/// Reads `Options` from either kind of parameters.
macro_rules! options {
    ($params:expr) => {
        $crate::sender::Options {
            source: $params.source,
            destination: $params.destination,
            traffic_class: $params.traffic_class,
            reply_mode: $params.reply_mode,
            reply_tos: $params.reply_tos,
            timeout_ms: $params.timeout_ms,
            multipath: $params.multipath,
        }
    };
}
use options;

/// An LSP as it stood when the test began, and how requests enter it.
struct Lsp {
    handle: u32,
    fec: Fec,
    owner: Owner,
    source: IpAddr,
    /// The first hops to test, each with the destination address that stands for it.
    entrances: Vec<(Leg, IpAddr)>,
    /// All first hops, tested or not.
    next_hops: usize,
    options: Options,
}

impl Lsp {
    fn new(router: &dyn Router, target: Target, options: Options, handle: u32) -> Result<Self, Refusal> {
        let (fec, owner, legs) = resolve(router, target)?;
        let natural = match fec {
            Fec::Ldp(prefix) | Fec::Bgp(prefix) | Fec::Generic(prefix) => Some(prefix.addr()),
            Fec::Rsvp(lsp) => Some(lsp.endpoint),
            Fec::Nil(_) => legs.iter().find_map(Leg::via),
        };
        let v4 = options.source.or(options.destination).or(natural).is_none_or(|address| address.is_ipv4());
        let destination = options.destination.unwrap_or(address::diagnostic(v4));
        if !address::is_diagnostic(destination) || destination.is_ipv4() != v4 {
            let range = if v4 { "127.0.0.0/8" } else { "::ffff:127.0.0.0/104" };
            return Err(Refusal::invalid("destination", format!("{destination} is not in {range}")));
        }
        let source = match options.source {
            Some(source) if router.owns(source) => source,
            Some(other) => return Err(Refusal::invalid("source", format!("{other} is not an address of this router"))),
            None => router.any_address(destination).ok_or_else(|| {
                Refusal::Unavailable(format!("this router has no {} address for replies", address::family(v4)))
            })?,
        };
        let next_hops = legs.len();
        let entrances = entrances(legs, destination, options.multipath);
        Ok(Self { handle, fec, owner, source, entrances, next_hops, options })
    }

    fn timeout(&self) -> Duration {
        Duration::from_millis(self.options.timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS).into())
    }

    fn request(&self, sequence: u32, now: Now) -> Message {
        let reply_mode = match self.options.reply_mode {
            ReplyMode::None => wire::DO_NOT_REPLY,
            ReplyMode::Udp => wire::REPLY_BY_UDP,
            ReplyMode::RouterAlert => wire::REPLY_WITH_ROUTER_ALERT,
        };
        Message {
            reply_mode,
            sent_at: now.ntp(),
            fec_stack: vec![FecElement::Known(self.fec)],
            reply_tos: self.options.reply_tos,
            ..Message::new(Kind::EchoRequest, self.handle, sequence)
        }
    }

    /// The source port is fixed, so that a destination address takes the same path in every run.
    fn transmit(&self, leg: &Leg, destination: IpAddr, ttl: u8, request: &Message) -> Transmit {
        let header = ip::Header {
            ttl: 1,
            router_alert: Some(router_alert(destination)),
            ..ip::Header::new(self.source, destination, ip::UDP)
        };
        let labels = leg.pushed().map(|out| (out.label, if out.is_pipe { u8::MAX } else { ttl }));
        Transmit {
            next_hop: Some(leg.next_hop.clone()),
            labels: stack(labels, self.options.traffic_class),
            packet: udp::packet(header, LSP_PING_PORT, LSP_PING_PORT, &request.to_bytes(&CodePoints::default())),
        }
    }
}

/// The third octet of the destination picks the first hop, and leaves the fourth for the routers further on.
fn entrances(legs: Vec<Leg>, destination: IpAddr, all: bool) -> Vec<(Leg, IpAddr)> {
    let number = address::to_number(destination);
    if all {
        let block = |index: u128| address::from_number(number & !0xff00 | index << 8, destination.is_ipv4());
        return legs.into_iter().zip((0..).map(block)).collect();
    }
    let chosen = usize::from((number >> 8) as u8) % legs.len();
    legs.into_iter().skip(chosen).take(1).map(|leg| (leg, destination)).collect()
}

/// The FEC, who signaled it, and at least one leg.
fn resolve(router: &dyn Router, target: Target) -> Result<(Fec, Owner, Vec<Leg>), Refusal> {
    let nil = Fec::Nil(Label::IPV4_EXPLICIT_NULL);
    let (fec, owner, paths, backup) = match target {
        Target::Prefix(prefix, fec_type) => {
            let route = router.covering_route(prefix).filter(|(route, _)| !route.drop);
            let (route, owner) = route.ok_or_else(|| Refusal::NotFound(format!("there is no route to {prefix}")))?;
            let fec = match fec_type.unwrap_or(if owner == Owner::Ldp { FecType::Ldp } else { FecType::Generic }) {
                FecType::Ldp => Fec::Ldp(prefix),
                FecType::Bgp => Fec::Bgp(prefix),
                FecType::Generic => Fec::Generic(prefix),
                FecType::Nil => nil,
            };
            (fec, owner, route.paths, route.backup)
        }
        Target::Tunnel(name) => {
            let Some(Tunnel::Mpls { paths, backup, .. }) = router.tunnel(name) else {
                return Err(Refusal::NotFound(format!("no LSP or MPLS tunnel {name:?} is up")));
            };
            match router.signaling(Owner::Rsvp).and_then(|rsvp| rsvp.lsp(name)) {
                Some(lsp) => (Fec::Rsvp(lsp), Owner::Rsvp, paths, backup),
                None => (nil, Owner::Static, paths, backup),
            }
        }
        Target::Path(path) => {
            ensure_exists(router, path)?;
            (nil, Owner::Static, [path.clone()].into(), Box::default())
        }
    };
    let mut legs = legs(router, &paths, &backup);
    if legs.is_empty() && !paths.is_empty() {
        return Err(Refusal::Unavailable(why_down(&paths)));
    }
    legs.retain(|leg| !matches!(leg.next_hop, NextHop::Attached { .. } | NextHop::Local));
    if legs.is_empty() {
        return Err(Refusal::NotFound("the prefix is connected to this router: no LSP leads there".into()));
    }
    Ok((fec, owner, legs))
}

fn ensure_exists(router: &dyn Router, path: &Path) -> Result<(), Refusal> {
    match (&path.next_hop, path.next_hop.interface()) {
        (NextHop::Tunnel(name), _) if router.tunnel(name).is_none() => {
            Err(Refusal::NotFound(format!("there is no tunnel {name:?}")))
        }
        (_, Some(name)) if router.link(name).is_none() => {
            Err(Refusal::NotFound(format!("there is no interface {name:?}")))
        }
        _ => Ok(()),
    }
}

fn first_hop(router: &dyn Router, leg: &Leg) -> Downstream {
    let tunnel = if let NextHop::Tunnel(name) = &leg.next_hop { Some(name) } else { None };
    Downstream {
        interface: leg.next_hop.interface().or(tunnel).cloned(),
        via: leg.via(),
        labels: leg.labels.iter().map(|out| out.label).collect(),
        mtu: leg.mtu(router),
    }
}

fn answer(from: IpAddr, reply: &Message, sent: Instant, now: Instant) -> Answer {
    Answer {
        from,
        code: reply.code,
        subcode: reply.subcode,
        time_us: now.saturating_duration_since(sent).as_micros() as u64,
        received: reply.arrived.as_ref().map(wire::InterfaceAndStack::sighting),
    }
}
