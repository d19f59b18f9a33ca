//! Hellos and adjacencies (RFC 5036 sections 2.4 and 3.5.2, RFC 6720).

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use lsr_model::Name;
use lsr_model::ldp::{LdpId, LdpInterface, LdpTarget};

use crate::ids::PeerKey;
use crate::peer::{Adjacency, Medium, Peer};
use crate::session::Ending;
use crate::wire::{ALL_ROUTERS, Code, Hello, MAX_PDU, Message, Pdu, PduWriter};
use crate::{Output, Settings, Speaker, limits};

const INFINITE_HOLD_TIME: u16 = 0xFFFF;
/// The least time between two Hellos, however many neighbors turn up.
const HELLO_GAP: Duration = Duration::from_millis(100);

/// Our Hellos on one medium.
#[derive(Debug)]
pub(crate) struct Beacon {
    pub(crate) next: Instant,
    not_before: Instant,
    /// Why a Hello was last ignored here.
    pub(crate) ignored: Option<String>,
}

impl Beacon {
    fn new(now: Instant) -> Self {
        Self { next: now, not_before: now, ignored: None }
    }

    fn hasten(&mut self, now: Instant) {
        self.next = self.next.min(self.not_before.max(now));
    }
}

/// What we propose on a medium.
struct Proposal {
    local_space: u16,
    source: Ipv4Addr,
    hello: Hello,
}

impl Settings {
    /// `None` if no Hellos are exchanged there.
    fn proposal(&self, medium: &Medium) -> Option<Proposal> {
        let hello = Hello { transport: Some(self.router_id), ..Hello::default() };
        match medium {
            Medium::Link(name) => {
                let (link, &LdpInterface { hold_time, gtsm }) = (self.running_link(name)?, &self.ldp.interfaces[name]);
                let hello = Hello { hold_time, gtsm, ..hello };
                Some(Proposal { local_space: link.space_number(), source: self.source_on(link), hello })
            }
            Medium::Target(address) => {
                let target = self.ldp.targeted.get(address);
                let accepted = || self.ldp.accept_targeted.iter().any(|sources| sources.contains(address));
                let hold_time = target.map_or(LdpTarget::default().hold_time, |target| target.hold_time);
                let hello = Hello { hold_time, targeted: true, request_targeted: target.is_some(), ..hello };
                (target.is_some() || accepted()).then_some(Proposal { local_space: 0, source: self.router_id, hello })
            }
        }
    }

    fn lacks_password(&self, lsr: Ipv4Addr) -> bool {
        self.ldp.require_password && self.ldp.password_of(lsr).is_none()
    }
}

fn parse_hello(mut datagram: &[u8]) -> Result<(LdpId, Hello), String> {
    let mut pdu = Pdu::take(&mut datagram, MAX_PDU, None).map_err(|code| code.to_string())?.ok_or("it is cut short")?;
    match pdu.next() {
        Some(Ok((_, Message::Hello(hello)))) => Ok((pdu.sender, hello)),
        Some(Err(malformed)) => Err(malformed.0.status.code.to_string()),
        _ => Err("it holds another message".into()),
    }
}

impl Speaker {
    /// Takes a datagram that was sent to all routers on `link`, or else to one of our addresses.
    pub fn receive_hello(&mut self, link: Option<&Name>, source: Ipv4Addr, datagram: &[u8], now: Instant) {
        let medium = link.map_or(Medium::Target(source), |name| Medium::Link(name.clone()));
        if let Err(cause) = self.hear(&medium, source, datagram, now) {
            self.counters.hellos_ignored += 1;
            if let Some(beacon) = self.beacons.get_mut(&medium) {
                beacon.ignored = Some(format!("ignored a Hello from {source}: {cause}"));
            }
        }
    }

    fn hear(&mut self, medium: &Medium, source: Ipv4Addr, datagram: &[u8], now: Instant) -> Result<(), String> {
        let ours = self.settings.proposal(medium).ok_or("LDP does not run there")?;
        let (id, hello) = parse_hello(datagram)?;
        let key = PeerKey { id, local_space: ours.local_space };
        let transport = hello.transport.unwrap_or(source);
        if hello.targeted != ours.hello.targeted
            || hello.targeted && !hello.request_targeted && !ours.hello.request_targeted
        {
            return Err("its flags do not fit the way it came".into());
        }
        self.admit(key, medium, source, transport)?;

        let default = if hello.targeted { LdpTarget::default().hold_time } else { LdpInterface::default().hold_time };
        let hold_time = ours.hello.hold_time.min(if hello.hold_time == 0 { default } else { hello.hold_time });
        let expires = (hold_time != INFINITE_HOLD_TIME).then(|| now + Duration::from_secs(hold_time.into()));
        let adjacency = Adjacency { source, hold_time, expires, gtsm: hello.gtsm && ours.hello.gtsm, greeted: true };
        let peer = self.peers.entry(key).or_insert_with(|| Peer::new(transport, now));
        let before = peer.adjacencies.insert(medium.clone(), adjacency);
        let reconfigured = std::mem::replace(&mut peer.sequence, hello.sequence) != hello.sequence;
        if reconfigured {
            (peer.retry_at, peer.backoff) = (now, Duration::ZERO);
            if let Some(session) = peer.operational_mut() {
                session.retry_at = session.retry_at.min(now);
            }
        }
        // A neighbor that has just started need not wait a whole interval to hear of us.
        let beacon = self.beacons.entry(medium.clone()).or_insert_with(|| Beacon::new(now));
        if reconfigured || before.as_ref().is_none_or(|known| !known.greeted || known.hold_time > hold_time) {
            beacon.hasten(now);
        }
        if before.is_none() {
            beacon.ignored = None;
            self.keys_changed = true;
            self.outputs.push(Output::Adjacency { neighbor: id, up: true, detail: medium.to_string() });
        }
        self.topology_changed |= before.is_none_or(|known| known.source != source) && peer.operational().is_some();
        Ok(())
    }

    fn admit(&self, key: PeerKey, medium: &Medium, source: Ipv4Addr, transport: Ipv4Addr) -> Result<(), String> {
        let unusable = |address: Ipv4Addr| {
            let special = address.is_unspecified() || address.is_loopback() || address.is_multicast();
            special || address.is_broadcast() || self.settings.is_own_address(address)
        };
        let peer = self.peers.get(&key);
        let crowded = || {
            let neighbors = self.peers.values().filter(|peer| peer.adjacencies.contains_key(medium)).count();
            neighbors >= limits::LINK_ADJACENCIES || peer.is_none() && self.peers.len() >= limits::PEERS
        };
        if key.id.lsr == self.settings.router_id {
            Err("it bears our own LSR Id".into())
        } else if let Some(address) = [source, transport].into_iter().find(|&address| unusable(address)) {
            Err(format!("{address} cannot be a neighbor's address"))
        } else if self.settings.lacks_password(key.id.lsr) {
            Err(format!("{} has no password", key.id.lsr))
        } else if let Some(peer) = peer.filter(|peer| peer.transport != transport) {
            Err(format!("{} has the transport address {}, not {transport}", key.id, peer.transport))
        } else if peer.is_none_or(|peer| !peer.adjacencies.contains_key(medium)) && crowded() {
            Err("there are too many neighbors".into())
        } else {
            Ok(())
        }
    }

    pub(crate) fn tick_discovery(&mut self, now: Instant) {
        self.drop_adjacencies(Code::HOLD_TIMER_EXPIRED, now, |_, _, _, adjacency| {
            adjacency.expires.is_some_and(|expires| expires <= now).then_some("its Hellos stopped")
        });
        self.beacons.retain(|medium, beacon| {
            if beacon.next > now {
                return true;
            }
            let Some(Proposal { local_space, source, hello }) = self.settings.proposal(medium) else { return false };
            let adjacencies = self.peers.values().filter_map(|peer| peer.adjacencies.get(medium));
            let negotiated = adjacencies.map(|adjacency| adjacency.hold_time).min();
            if negotiated.is_none() && hello.targeted && !hello.request_targeted {
                return false;
            }
            // A newcomer that proposes the default must hear us in time.
            let default =
                if hello.targeted { LdpTarget::default().hold_time } else { LdpInterface::default().hold_time };
            let hold_time = negotiated.unwrap_or(default).min(hello.hold_time);
            (beacon.next, beacon.not_before) = (now + Duration::from_secs(hold_time.into()) / 3, now + HELLO_GAP);
            let mut writer = PduWriter::new(self.settings.id(local_space), self.settings.loopback_type);
            writer.push(&Message::Hello(Hello { sequence: Some(self.sequence), ..hello }));
            let (link, destination) = match medium {
                Medium::Link(name) => (Some(name.clone()), ALL_ROUTERS),
                Medium::Target(address) => (None, *address),
            };
            self.outputs.push(Output::Hello { link, source, destination, datagram: writer.take() });
            true
        });
    }

    /// Follows a change of the settings.
    pub(crate) fn configure_discovery(&mut self, new_identity: bool, now: Instant) {
        self.drop_adjacencies(Code::SHUTDOWN, now, |settings, key, medium, _| {
            let link_down =
                matches!(medium, Medium::Link(name) if settings.links.get(name).is_some_and(|link| !link.up));
            match settings.proposal(medium) {
                None if link_down => Some("the link went down"),
                None => Some("LDP was turned off there"),
                Some(ours) if new_identity || ours.local_space != key.local_space => Some("our LDP Identifier changed"),
                Some(_) => settings.lacks_password(key.id.lsr).then_some("it has no password"),
            }
        });
        let ldp = &self.settings.ldp;
        let links = ldp.interfaces.keys().cloned().map(Medium::Link);
        let media: BTreeSet<_> = links.chain(ldp.targeted.keys().copied().map(Medium::Target)).collect();
        for medium in media {
            self.beacons.entry(medium).or_insert_with(|| Beacon::new(now));
        }
        self.beacons.retain(|medium, _| self.settings.proposal(medium).is_some());
        self.beacons.values_mut().for_each(|beacon| beacon.hasten(now));
    }

    /// Drops the adjacencies that `cause` gives a cause for. A session ends with its last one.
    fn drop_adjacencies(
        &mut self,
        code: Code,
        now: Instant,
        cause: impl Fn(&Settings, PeerKey, &Medium, &Adjacency) -> Option<&'static str>,
    ) {
        let mut gone = Vec::new();
        for (&key, peer) in &mut self.peers {
            let mut last_cause = None;
            peer.adjacencies.retain(|medium, adjacency| {
                let Some(cause) = cause(&self.settings, key, medium, adjacency) else { return true };
                let detail = format!("{medium}: {cause}");
                self.outputs.push(Output::Adjacency { neighbor: key.id, up: false, detail });
                last_cause = Some(cause);
                false
            });
            self.topology_changed |= last_cause.is_some() && peer.operational().is_some();
            gone.extend(last_cause.filter(|_| peer.adjacencies.is_empty()).map(|cause| (key, cause)));
        }
        for (key, cause) in gone {
            self.end_session(key, Ending::ours(code, cause), now);
            self.peers.remove(&key);
            self.keys_changed = true;
        }
    }
}
