//! What the operator and LSP ping are shown.

use std::{net::Ipv4Addr, ops::Bound, time::Instant};

use lsr_model::{
    Label, Name,
    api::{Code, DEFAULT_PAGE, Error, LARGEST_PAGE, Page, Result},
    oam::RsvpLsp,
    rsvp::*,
};

use crate::{
    Rsvp, Timer,
    admission::Link,
    head::Head,
    lsp::Lsp,
    wire::{LspId, Recorded, Sender, Session},
};

/// Entries that one call looks at, however few of them it is asked for.
const SCAN_LIMIT: usize = 50_000;

/// The entries that `show` lets through, and the cursor of the last that was looked at if more may follow.
fn page<K, T>(
    keys: impl Iterator<Item = K>,
    limit: Option<usize>,
    show: impl Fn(&K) -> Option<T>,
    cursor: impl Fn(&K) -> String,
) -> Result<Page<T>> {
    let limit = limit.unwrap_or(DEFAULT_PAGE).min(LARGEST_PAGE);
    if limit == 0 {
        return Err(Error::invalid("limit", "a page has at least one entry"));
    }
    let (mut keys, mut entries) = (keys.enumerate().peekable(), Vec::new());
    while let Some((index, key)) = keys.next() {
        entries.extend(show(&key));
        if (entries.len() == limit || index + 1 == SCAN_LIMIT) && keys.peek().is_some() {
            return Ok(Page { entries, cursor: Some(cursor(&key)) });
        }
    }
    Ok(Page { entries, cursor: None })
}

fn bad_cursor() -> Error {
    Error::invalid("cursor", "this is not a cursor that this listing gave")
}

fn to_cursor(&LspId { session, sender }: &LspId) -> String {
    let Session { end_point, extended_tunnel_id, tunnel_id, reserved } = session;
    let Sender { address, lsp_id, reserved: sender_reserved } = sender;
    format!("{end_point},{extended_tunnel_id},{tunnel_id},{reserved},{address},{lsp_id},{sender_reserved}")
}

fn from_cursor(cursor: &str) -> Option<LspId> {
    let [end_point, extended, tunnel_id, reserved, address, lsp_id, sender_reserved] =
        cursor.split(',').collect::<Vec<_>>().try_into().ok()?;
    Some(LspId {
        session: Session {
            end_point: end_point.parse().ok()?,
            extended_tunnel_id: extended.parse().ok()?,
            tunnel_id: tunnel_id.parse().ok()?,
            reserved: reserved.parse().ok()?,
        },
        sender: Sender {
            address: address.parse().ok()?,
            lsp_id: lsp_id.parse().ok()?,
            reserved: sender_reserved.parse().ok()?,
        },
    })
}

fn recorded_hops(record: &[Recorded]) -> Vec<RecordedHop> {
    let mut hops: Vec<RecordedHop> = Vec::new();
    for subobject in record {
        if let Some(hop) = subobject.hop() {
            hops.push(RecordedHop { address: hop.address, interface_id: hop.interface_id, label: None });
        } else if let (Recorded::Label { label, .. }, Some(hop)) = (subobject, hops.last_mut()) {
            hop.label = Some(label.value);
        }
    }
    hops
}

fn state_of(head: &Head) -> LspState {
    match (&head.active, &head.pending) {
        (Some(_), _) => LspState::Up,
        (None, Some(_)) => LspState::Signaling,
        (None, None) => LspState::Down,
    }
}

fn role_of(lsp: &Lsp) -> Role {
    match (lsp.head(), &lsp.downstream) {
        (Some(_), _) => Role::Head,
        (None, Some(_)) => Role::Transit,
        (None, None) => Role::Tail,
    }
}

impl Rsvp {
    pub fn lsps(&self, query: &LspQuery, now: Instant) -> Result<Page<LspStatus>> {
        let after: Option<Name> = query.cursor.as_deref().map(str::parse).transpose().map_err(|_| bad_cursor())?;
        let range = match &query.name {
            Some(name) => (Bound::Included(name), Bound::Included(name)),
            None => (after.as_ref().map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded),
        };
        let show = |&(name, head): &(&Name, &Head)| {
            query.state.is_none_or(|state| state == state_of(head)).then(|| self.describe_head(name, head, now))
        };
        page(self.heads.by_name.range::<Name, _>(range), query.limit, show, |(name, _)| name.to_string())
    }

    fn describe_head(&self, name: &Name, head: &Head, now: Instant) -> LspStatus {
        let instance = head.instances().next();
        let config = instance.map_or(&head.config, |instance| &instance.config);
        let lsp = instance.and_then(|instance| self.lsps.get(&instance.id));
        let reservation = lsp.and_then(|lsp| lsp.reservation.as_ref());
        let recorded = recorded_hops(reservation.and_then(|reserved| reserved.record.as_deref()).unwrap_or_default());
        let doubt = match recorded.last().and_then(|tail| tail.label) {
            _ if config.php || reservation.is_none() => None,
            None => Some("the tail's label is not recorded, and may be null though `php` is false"),
            Some(label) => {
                (label < Label::FIRST_UNRESERVED.get()).then_some("the tail gave a null label, though `php` is false")
            }
        };
        let retry = self.timers.deadline(&Timer::Attempt(name.clone()));
        LspStatus {
            name: name.clone(),
            state: state_of(head),
            reason: head.failure.clone().or(doubt.map(String::from)),
            to: config.to,
            bandwidth: config.bandwidth,
            setup_priority: config.setup(),
            hold_priority: self.holding_priority(head, config),
            forwarding_adjacency: head.adjacency.is_some(),
            age: now.duration_since(head.since).as_secs(),
            retry_in: retry.map(|deadline| deadline.duration_since(now).as_secs()),
            replacing: head.active.is_some() && head.pending.is_some(),
            tunnel_id: head.session.tunnel_id,
            lsp_id: instance.map(|instance| instance.id.sender.lsp_id),
            out: lsp.and_then(|lsp| self.egress(lsp)),
            path: instance.map(|instance| instance.hops.clone()).unwrap_or_default(),
            recorded,
            mtu: reservation.and_then(|reservation| reservation.flowspec.max_packet_size()),
        }
    }

    fn egress(&self, lsp: &Lsp) -> Option<Egress> {
        let downstream = lsp.downstream.as_ref()?;
        let (interface, adjacency) = match &downstream.link {
            Link::Interface(name) => (Some(name.clone()), None),
            Link::Adjacency(id) => (None, self.hierarchy.adjacencies.get(id).map(|adjacency| adjacency.name.clone())),
        };
        let label = lsp.reservation.as_ref().map(|reservation| reservation.label);
        Some(Egress { interface, adjacency, via: downstream.neighbor, label })
    }

    pub fn sessions(&self, query: &SessionQuery) -> Result<Page<SessionStatus>> {
        let after = query.cursor.as_deref().map(|cursor| from_cursor(cursor).ok_or_else(bad_cursor)).transpose()?;
        let after = after.map_or(Bound::Unbounded, Bound::Excluded);
        let show = |id: &LspId| {
            let lsp = self.lsps.get(id).filter(|lsp| query.role.is_none_or(|role| role == role_of(lsp)))?;
            Some(self.describe_session(lsp))
        };
        let Some(name) = &query.adjacency else {
            return page(self.lsps.range((after, Bound::Unbounded)).map(|(id, _)| *id), query.limit, show, to_cursor);
        };
        let ledger = self.heads.by_name.get(name).and_then(|head| self.ledgers.get(&Link::Adjacency(head.adjacency?)));
        let missing =
            || Error::new(Code::NotFound, format!("there is no forwarding adjacency {name}")).within("adjacency");
        page(ledger.ok_or_else(missing)?.lsps_after(after), query.limit, show, to_cursor)
    }

    fn describe_session(&self, lsp: &Lsp) -> SessionStatus {
        let (LspId { session, sender }, (setup_priority, hold_priority)) = (lsp.path.id, lsp.path.priorities());
        let name = lsp.path.attribute.as_ref().map(|attribute| String::from_utf8_lossy(&attribute.name));
        SessionStatus {
            name: name.unwrap_or_default().trim_end_matches('\0').escape_debug().to_string(),
            role: role_of(lsp),
            state: if lsp.reservation.is_some() { LspState::Up } else { LspState::Signaling },
            from: sender.address,
            to: session.end_point,
            tunnel_id: session.tunnel_id,
            extended_tunnel_id: session.extended_tunnel_id,
            lsp_id: sender.lsp_id,
            bandwidth: lsp.path.bandwidth().unwrap_or_default(),
            setup_priority,
            hold_priority,
            previous_hop: lsp.previous_hop(),
            in_label: lsp.in_label.as_ref().map(|key| key.label),
            out: self.egress(lsp),
        }
    }

    pub fn adjacencies(&self) -> Vec<AdjacencyStatus> {
        let describe = |(&id, adjacency): (&u32, &crate::hierarchy::Adjacency)| {
            let (head, ledger) = (self.heads.by_name.get(&adjacency.name)?, self.ledgers.get(&Link::Adjacency(id))?);
            let lsp = self.describe_head(&adjacency.name, head, self.now);
            let unbundled = self.unbundled(id);
            Some(AdjacencyStatus {
                name: lsp.name,
                state: lsp.state,
                to: adjacency.tail,
                dynamic: head.dynamic,
                over: lsp.out.and_then(|out| out.adjacency),
                bundle: adjacency.config.bundle.clone().filter(|_| unbundled.is_none()),
                unbundled,
                hold_priority: lsp.hold_priority,
                bandwidth: lsp.bandwidth,
                reserved: ledger.reserved().into_iter().max().unwrap_or_default(),
                nested: ledger.lsps().len(),
                link: self.te_link(id),
            })
        };
        let mut adjacencies: Vec<_> = self.hierarchy.adjacencies.iter().filter_map(describe).collect();
        adjacencies.sort_by(|one, other| one.name.cmp(&other.name));
        adjacencies
    }

    pub fn summary(&self) -> Summary {
        let range = self.settings.label_range;
        let reservations = self.ledgers.iter().filter_map(|(link, ledger)| {
            let Link::Interface(name) = link else { return None };
            Some(Reservations {
                interface: name.clone(),
                reservable_bandwidth: self.te_interfaces.get(name).map(|interface| interface.reservable()),
                reserved: ledger.reserved(),
                lsps: ledger.lsps().len(),
            })
        });
        Summary {
            lsps: self.heads.by_name.len(),
            lsps_up: self.heads.up,
            sessions: self.lsps.len(),
            labels_in_use: (range.last().get() - range.first().get() + 1) as usize - self.labels.available(),
            labels_free: self.labels.available(),
            interfaces: reservations.collect(),
            ..self.transport.summary()
        }
    }

    pub fn runs_on(&self, interface: &Name) -> bool {
        self.local.interfaces.contains_key(interface)
    }

    /// The LSP that the tunnel of this name sends along now.
    pub fn identity(&self, name: &Name) -> Option<RsvpLsp> {
        let LspId { session, sender } = self.heads.by_name.get(name)?.active.as_ref()?.id;
        Some(RsvpLsp {
            endpoint: session.end_point.into(),
            tunnel_id: session.tunnel_id,
            extended_tunnel_id: session.extended_tunnel_id.into(),
            sender: sender.address.into(),
            lsp_id: sender.lsp_id,
        })
    }

    /// The label that this router gave for an LSP, if that label means the LSP on this interface.
    pub fn label_for(&self, lsp: &RsvpLsp, interface: &Name) -> Option<Label> {
        let v4 = |address| if let std::net::IpAddr::V4(v4) = address { Some::<Ipv4Addr>(v4) } else { None };
        let (end_point, extended_tunnel_id) = (v4(lsp.endpoint)?, v4(lsp.extended_tunnel_id)?);
        // LSP ping does not carry the reserved fields.
        let session = |reserved| Session { end_point, extended_tunnel_id, tunnel_id: lsp.tunnel_id, reserved };
        let mut candidates = self.lsps.range(*session(0).lsps().start()..=*session(u16::MAX).lsps().end());
        let (_, found) =
            candidates.find(|(id, _)| (id.sender.address.into(), id.sender.lsp_id) == (lsp.sender, lsp.lsp_id))?;
        let key = found.in_label.as_ref()?;
        key.space.interface().is_none_or(|own| own == interface).then_some(key.label)
    }
}
