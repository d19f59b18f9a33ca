//! What workers may not do: ICMP, fragments, waiting for neighbors, and the router's own packets.
//! It does no I/O and reads no clock; the caller carries out its effects.

mod hold;
mod icmp_error;
mod job;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use lsr_fib::{InterfaceId, Nhlfe, Path, PortId, Target, Via, View};
use lsr_model::{DropReason, Space};
use lsr_packet::mpls::{self, Entry};
use lsr_packet::{ethernet, fragment, icmp, ip};

use self::hold::Hold;
use self::job::{Entrance, Job, stack_and_packet};
use crate::Punt;
use crate::egress::{Egress, Headers};
use crate::route::is_for_neighbor;
use crate::walk::{Exception, Next, Silent, Walk};

/// How often packets that wait are looked at, unless the tables change.
const HOLD_CHECK: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// A whole frame for the wire.
    Send {
        interface: InterfaceId,
        frame: Vec<u8>,
    },
    /// An untagged frame for the interface's TAP.
    Deliver {
        interface: InterfaceId,
        frame: Vec<u8>,
    },
    Resolve {
        interface: InterfaceId,
        address: IpAddr,
    },
    Oam(OamPacket),
    Drop(DropReason),
}

/// An LSP ping or self-test message that ends here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OamPacket {
    /// `None` for one that the router sent to itself.
    pub interface: Option<InterfaceId>,
    /// Where the top label belongs; the platform space if there is none.
    pub space: Space,
    /// As received, top first.
    pub stack: Vec<Entry>,
    /// From the IP header on.
    pub packet: Vec<u8>,
}

/// A packet of the router's own. Its TTLs stay as they are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub via: Via,
    /// Whether `packet` starts with a label rather than an IP header.
    pub labeled: bool,
    pub packet: Vec<u8>,
}

/// The packets that the slow path has made of others. Their fates are effects like any packet's.
#[derive(Default)]
pub struct Made {
    pub icmp_errors: usize,
    /// So many packets gave way to so many `fragments`.
    pub fragmented: usize,
    pub fragments: usize,
}

#[derive(Default)]
pub struct SlowPath {
    hold: Hold<Job>,
    /// The version of the tables, and the time, at which `hold` was last looked at.
    hold_checked: Option<(u64, Instant)>,
    identification: u16,
    effects: Vec<Effect>,
    made: Made,
}

impl SlowPath {
    /// Takes what the calls so far have asked for.
    pub fn effects(&mut self) -> impl Iterator<Item = Effect> {
        self.effects.drain(..)
    }

    pub fn take_made(&mut self) -> Made {
        std::mem::take(&mut self.made)
    }

    /// Finishes what a worker began.
    pub fn punted(&mut self, view: &View, port: PortId, punt: Punt, frame: Vec<u8>, now: Instant) {
        self.run(view, Job { branch: Some(punt.branch()), ..Job::new(Entrance::Frame(port), None, frame) }, now);
    }

    pub fn originate(&mut self, view: &View, Outgoing { via, labeled, packet }: Outgoing, now: Instant) {
        self.run(view, Job::new(Entrance::Own { via, labeled }, None, packet), now);
    }

    /// Takes a frame from a TAP. It leaves as it is, unless it is addressed to the TAP itself or its
    /// route has labels: the host knows nothing of those.
    pub fn host_sent(&mut self, view: &View, id: InterfaceId, mut frame: Vec<u8>, now: Instant) {
        let Some(interface) = view.interface(id) else { return self.effects.push(Effect::Drop(DropReason::PathDown)) };
        let Ok(header) = ethernet::Header::parse(&frame) else {
            return self.effects.push(Effect::Drop(DropReason::Truncated));
        };
        let is_ip = matches!(header.ethertype, ethernet::IPV4 | ethernet::IPV6) && !header.is_group();
        if is_ip && (header.destination == interface.mac.0 || belongs_on_lsp(view, &frame[header.len..])) {
            return self.run(view, Job::routed(Some(id), frame.split_off(header.len)), now);
        }
        if interface.vlan != 0 {
            frame.splice(12..12, ethernet::tag(interface.vlan));
        }
        frame.resize(frame.len().max(ethernet::MIN_FRAME_LEN), 0);
        self.effects.push(Effect::Send { interface: id, frame });
    }

    /// Sends what waited for a neighbor that is now known, and gives up on what has waited too long.
    /// It is cheap to call often.
    pub fn retry(&mut self, view: &View, now: Instant) {
        let fresh = |&(serial, at): &(u64, Instant)| serial == view.serial() && now < at + HOLD_CHECK;
        if self.hold.is_empty() || self.hold_checked.as_ref().is_some_and(fresh) {
            return;
        }
        self.hold_checked = Some((view.serial(), now));
        let is_known =
            |(interface, address)| view.neighbor(interface, address).is_some_and(|it| it.neighbor.mac.is_some());
        for (job, known) in self.hold.release(is_known, now) {
            if known {
                self.run(view, job, now);
            } else {
                let (walk, _) = job.begin(view, &mut Headers::default());
                self.report(&walk, &job, DropReason::Unresolved, icmp::Error::HostUnreachable, now);
            }
        }
    }

    fn run(&mut self, view: &View, job: Job, now: Instant) {
        let headers = &mut Headers::default();
        let (mut walk, mut step) = job.begin(view, headers);
        loop {
            let is_last = !walk.has_more_branches();
            // If the tables have changed since the punt, the last branch stands in for one that is gone.
            if job.branch.is_none_or(|branch| branch == walk.branch || is_last) {
                match step {
                    Ok(egress) => self.send(egress, headers, &job),
                    Err(exception) => self.handle(&walk, &job, exception, now),
                }
                if is_last || job.branch.is_some() {
                    return;
                }
            }
            step = walk.next_branch(&job.bytes, headers);
        }
    }

    fn send(&mut self, egress: Egress, headers: &Headers, job: &Job) {
        let mut frame = job.bytes.clone();
        match egress.rewrite(headers, &mut frame) {
            Ok(()) => self.effects.push(Effect::Send { interface: egress.interface, frame }),
            Err(reason) => self.discard(job, reason),
        }
    }

    fn discard(&mut self, job: &Job, reason: DropReason) {
        self.effects.push(Effect::Drop(if job.is_icmp_error { DropReason::IcmpUndeliverable } else { reason }));
    }

    fn handle(&mut self, walk: &Walk<Silent>, job: &Job, exception: Exception, now: Instant) {
        match exception {
            Exception::Drop(reason) => self.discard(job, reason),
            Exception::Host { ip, .. } => match for_tap(walk, job, ip) {
                Some(effect) => self.effects.push(effect),
                None => self.discard(job, DropReason::NoHost),
            },
            Exception::Oam => match oam_packet(walk, job) {
                Some(packet) => self.effects.push(Effect::Oam(packet)),
                None => self.discard(job, DropReason::BadIpHeader),
            },
            Exception::Expired => self.report(walk, job, DropReason::TtlExpired, icmp::Error::TimeExceeded, now),
            Exception::NoRoute => self.report(walk, job, DropReason::NoRoute, icmp::Error::NetworkUnreachable, now),
            Exception::TooBig { mtu, may_fragment: true } => self.fragment(walk, job, mtu, now),
            Exception::TooBig { mtu, .. } => {
                self.report(walk, job, DropReason::TooBig, icmp::Error::TooBig { mtu }, now)
            }
            Exception::Unresolved(interface, address) => {
                if !self.hold.waits_for((interface, address)) {
                    self.effects.push(Effect::Resolve { interface, address });
                }
                if !self.hold.add((interface, address), Job { branch: Some(walk.branch), ..job.clone() }, now) {
                    self.discard(job, DropReason::Unresolved);
                }
            }
        }
    }

    /// Each fragment takes the whole packet's walk, under the stack that it came with.
    fn fragment(&mut self, walk: &Walk<Silent>, job: &Job, mtu: u16, now: Instant) {
        let whole = stack_and_packet(walk, &job.bytes);
        let pieces = whole.and_then(|(stack, packet)| Some((stack, fragment::split(packet, mtu.into())?)));
        let Some((stack, pieces)) = pieces else { return self.discard(job, DropReason::TooBig) };
        let entrance = match job.entrance {
            own @ Entrance::Own { .. } => own,
            _ => Entrance::Packet(walk.received.header),
        };
        self.made.fragmented += 1;
        self.made.fragments += pieces.len();
        for piece in pieces {
            let fragment = Job::new(entrance, walk.ingress_id(), [stack, &piece].concat());
            self.run(walk.view, Job { branch: Some(walk.branch), hash: walk.hash, ..fragment }, now);
        }
    }
}

fn belongs_on_lsp(view: &View, bytes: &[u8]) -> bool {
    let Ok(packet) = ip::Packet::parse(bytes) else { return false };
    let Some(Nhlfe::Forward(paths)) = view.route(packet.destination()) else { return false };
    let labels = |path: &Path| !path.labels.is_empty() || matches!(path.target, Target::Tunnel(_));
    !is_for_neighbor(packet) && paths.primary.iter().any(labels)
}

/// The frame as the host should see it: untagged, and without the labels and tunnels that ended here.
fn for_tap(walk: &Walk<Silent>, job: &Job, ip: Option<(u16, u8)>) -> Option<Effect> {
    let (id, interface) = walk.ingress.or_else(|| walk.view.interfaces().find(|(_, interface)| interface.host))?;
    let link = matches!(job.entrance, Entrance::Frame(_)).then(|| ethernet::Header::parse(&job.bytes).ok()).flatten();
    let mut frame =
        if link.is_some() { job.bytes[..12].to_vec() } else { [interface.mac.0, [2, 0, 0, 0, 0, 0]].concat() };
    let Some((start, ttl)) = ip else {
        frame.extend_from_slice(&job.bytes[link?.len - 2..]);
        return Some(Effect::Deliver { interface: id, frame });
    };
    let packet = ip::Packet::parse(&job.bytes[start.into()..]).ok()?;
    if link.is_some_and(|link| link.is_mpls_group()) {
        frame[..6].copy_from_slice(&interface.mac.0);
    }
    frame.extend(packet.ethertype().to_be_bytes());
    frame.extend_from_slice(packet.bytes());
    // So that GTSM counts the hops under a label too.
    if ttl < packet.ttl() {
        ip::set_ttl(&mut frame[ethernet::HEADER_LEN..], ttl);
    }
    Some(Effect::Deliver { interface: id, frame })
}

fn oam_packet(walk: &Walk<Silent>, job: &Job) -> Option<OamPacket> {
    let (stack, packet) = stack_and_packet(walk, &job.bytes)?;
    let space = match walk.received.header {
        Next::Label(space) => walk.view.space_name(space).cloned(),
        Next::Ip(_) => None,
    };
    Some(OamPacket {
        interface: walk.ingress_id(),
        space: space.unwrap_or_default(),
        stack: mpls::entries(stack).collect(),
        packet: packet.bytes().to_vec(),
    })
}
