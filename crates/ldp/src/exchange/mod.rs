//! What one session has told and been told.

mod messages;

use std::collections::{BTreeMap, HashMap};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::Ipv4Net;
use lsr_model::Label;
use lsr_model::ldp::LoopbackId;

use crate::agenda::Agenda;
use crate::labels::Labels;
use crate::limits;
use crate::wire::{Attributes, Code, Fec, LabelMessage, TreeId};

/// A label whose release is this late is taken back, so that one peer cannot drain the range.
const RELEASE_TIME: Duration = Duration::from_secs(300);

/// What a label is bound to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Prefix(Ipv4Net),
    /// Bound by the downstream end.
    Tree(TreeId),
    /// Bound by the upstream end.
    LanTree(TreeId),
    Loopback(LoopbackId),
}

impl Subject {
    /// Loopback FECs sort last, and this one first among them.
    const FIRST_LOOPBACK: Self = Self::Loopback(LoopbackId::Numbered(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED)));

    fn message(&self, label: Option<Label>) -> LabelMessage {
        let fec = match self {
            Self::Prefix(prefix) => Fec::Prefix(*prefix),
            Self::Tree(tree) | Self::LanTree(tree) => Fec::Tree(tree.clone()),
            Self::Loopback(id) => Fec::Loopback(*id),
        };
        LabelMessage { upstream: matches!(self, Self::LanTree(_)), ..LabelMessage::new(fec, label) }
    }

    fn loopback(&self) -> Option<LoopbackId> {
        if let Self::Loopback(id) = self { Some(*id) } else { None }
    }
}

/// Mostly there are none, and then they take no room.
pub(crate) type SharedAttributes = Option<Arc<Attributes>>;

pub(crate) fn share(attributes: Attributes) -> SharedAttributes {
    (attributes != Attributes::default()).then(|| Arc::new(attributes))
}

/// The bytes of a mapping or a request that the peer chooses the number of.
fn size(subject: &Subject, attributes: &SharedAttributes) -> usize {
    let opaque = if let Subject::Tree(tree) | Subject::LanTree(tree) = subject { tree.opaque.len() } else { 0 };
    opaque + attributes.as_ref().map_or(0, |kept| 4 * kept.path_vector.len() + kept.transitive.len())
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub(crate) label: Label,
    pub(crate) attributes: SharedAttributes,
}

impl From<Label> for Mapping {
    fn from(label: Label) -> Self {
        Self { label, attributes: None }
    }
}

#[derive(Debug)]
pub(crate) struct Received {
    pub(crate) mapping: Mapping,
    /// It was released as a loop. It is remembered because the peer need not offer it again.
    pub(crate) looped: bool,
}

#[derive(Debug)]
struct Advertised {
    mapping: Mapping,
    /// The peer does not want it, and is not told again unless it asks.
    released: bool,
}

/// A Label Request of ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ask {
    Sent(u32),
    Refused(Code),
}

#[derive(Debug, Default)]
pub(crate) struct Exchange {
    received: BTreeMap<Subject, Received>,
    advertised: BTreeMap<Subject, Advertised>,
    /// How many releases are owed, and since when.
    withdrawn: BTreeMap<(Subject, Label), (u32, Instant)>,
    /// The peer's unanswered requests, by message id.
    requests: BTreeMap<(Subject, u32), SharedAttributes>,
    asked: BTreeMap<Subject, Ask>,
    asked_by_id: HashMap<u32, Subject>,
    attribute_bytes: usize,
    /// How many of `advertised` are not released.
    held: usize,
    /// The peer said No Label Resources, and may not be asked until it takes that back.
    peer_is_out_of_labels: bool,
    /// We refused something for want of what may come later.
    pub(crate) owes_resources_available: bool,
    /// The prefixes whose offer may differ from what the peer was told.
    pub(crate) agenda: Agenda<Ipv4Net>,
}

impl Exchange {
    pub(crate) fn received(&self, subject: &Subject) -> Option<&Received> {
        self.received.get(subject)
    }

    pub(crate) fn all_received(&self) -> &BTreeMap<Subject, Received> {
        &self.received
    }

    pub(crate) fn received_loopbacks(&self) -> impl Iterator<Item = (LoopbackId, Label)> {
        let loopbacks = self.received.range(Subject::FIRST_LOOPBACK..);
        loopbacks.filter_map(|(subject, received)| Some((subject.loopback()?, received.mapping.label)))
    }

    pub(crate) fn asked_loopbacks(&self) -> impl Iterator<Item = (LoopbackId, Ask)> {
        self.asked.range(Subject::FIRST_LOOPBACK..).filter_map(|(subject, ask)| Some((subject.loopback()?, *ask)))
    }

    pub(crate) fn requested_loopbacks(&self) -> impl Iterator<Item = LoopbackId> {
        self.requests.range((Subject::FIRST_LOOPBACK, 0)..).filter_map(|((subject, _), _)| subject.loopback())
    }

    pub(crate) fn advertised_count(&self) -> usize {
        self.held
    }

    /// Whether the peer holds a label of ours.
    pub(crate) fn holds(&self, subject: &Subject) -> bool {
        self.advertised.get(subject).is_some_and(|advertised| !advertised.released)
    }

    pub(crate) fn was_told(&self, subject: &Subject) -> bool {
        self.advertised.contains_key(subject)
    }

    /// The first of the peer's unanswered requests.
    pub(crate) fn request(&self, subject: &Subject) -> Option<(u32, &SharedAttributes)> {
        let ((found, id), attributes) = self.requests.range((subject.clone(), 0)..).next()?;
        (found == subject).then_some((*id, attributes))
    }

    /// Whether the peer holds a label of ours or waits for one.
    pub(crate) fn wants(&self, subject: &Subject) -> bool {
        self.holds(subject) || self.request(subject).is_some()
    }

    pub(crate) fn asked(&self, subject: &Subject) -> Option<Ask> {
        self.asked.get(subject).copied()
    }

    /// Records a mapping, unless a limit is reached.
    pub(crate) fn keep(&mut self, subject: Subject, received: Received) -> bool {
        let crowded = subject.loopback().is_some() && self.received_loopbacks().count() >= limits::LOOPBACKS;
        let bytes = self.attribute_bytes + size(&subject, &received.mapping.attributes);
        let fits = !crowded && self.received.len() < limits::BINDINGS && bytes <= limits::ATTRIBUTE_BYTES;
        if fits {
            self.attribute_bytes = bytes;
            self.received.insert(subject, received);
        }
        fits
    }

    pub(crate) fn forget(&mut self, subject: &Subject) -> Option<Received> {
        self.received.remove(subject).inspect(|gone| self.attribute_bytes -= size(subject, &gone.mapping.attributes))
    }

    /// Forgets the mappings with this label, or all. Returns whether there were any.
    pub(crate) fn forget_all(&mut self, label: Option<Label>) -> bool {
        let gone = self.received.extract_if(.., |_, kept| label.is_none_or(|label| kept.mapping.label == label));
        gone.map(|(subject, gone)| self.attribute_bytes -= size(&subject, &gone.mapping.attributes)).count() > 0
    }

    /// Records a request, unless a limit is reached. A duplicate changes nothing.
    pub(crate) fn note_request(&mut self, subject: Subject, id: u32, attributes: SharedAttributes) -> bool {
        self.take_request(&subject, id);
        let bytes = self.attribute_bytes + size(&subject, &attributes);
        let fits = self.requests.len() < limits::BINDINGS && bytes <= limits::ATTRIBUTE_BYTES;
        if fits {
            self.attribute_bytes = bytes;
            self.requests.insert((subject, id), attributes);
        }
        fits
    }

    pub(crate) fn take_request(&mut self, subject: &Subject, id: u32) -> bool {
        self.requests
            .remove(&(subject.clone(), id))
            .inspect(|gone| self.attribute_bytes -= size(subject, gone))
            .is_some()
    }

    fn pop_request(&mut self, subject: &Subject) -> Option<u32> {
        let (id, _) = self.request(subject)?;
        self.take_request(subject, id).then_some(id)
    }

    /// Ends our request, if there is one, and notes the refusal, if it is one.
    pub(crate) fn conclude(&mut self, subject: &Subject, refusal: Option<Code>) -> Option<Ask> {
        let before = match refusal {
            Some(code) => self.asked.insert(subject.clone(), Ask::Refused(code)),
            None => self.asked.remove(subject),
        };
        if let Some(Ask::Sent(id)) = before {
            self.asked_by_id.remove(&id);
        }
        before
    }

    /// A notification has answered the request with this id. Returns what that asked for.
    pub(crate) fn refused(&mut self, id: u32, code: Code) -> Option<Subject> {
        let subject = self.asked_by_id.get(&id)?.clone();
        self.conclude(&subject, Some(code));
        self.peer_is_out_of_labels |= code == Code::NO_LABEL_RESOURCES;
        Some(subject)
    }

    /// Returns what may be asked for again: after some time, or because the peer has said that it
    /// has resources. A tree that fell back on its own label is not disturbed on a mere guess.
    pub(crate) fn forget_refusals(&mut self, resources_available: bool) -> Vec<Subject> {
        self.peer_is_out_of_labels &= !resources_available;
        let again = |subject: &Subject, ask: &mut Ask| match ask {
            Ask::Sent(_) | Ask::Refused(Code::UNKNOWN_FEC | Code::UNKNOWN_TLV) => false,
            Ask::Refused(Code::NO_LABEL_RESOURCES) => resources_available,
            Ask::Refused(_) => resources_available || !matches!(subject, Subject::LanTree(_)),
        };
        self.asked.extract_if(.., again).map(|(subject, _)| subject).collect()
    }

    /// A release first answers a withdrawal; only without one does it give up the label in force.
    pub(crate) fn released(&mut self, subject: &Subject, label: Option<Label>, labels: &mut Labels) {
        let (first, last) = label.map_or((Label::IPV4_EXPLICIT_NULL, Label::MAX), |label| (label, label));
        let mut answered = false;
        let settled = self.withdrawn.extract_if((subject.clone(), first)..=(subject.clone(), last), |key, owed| {
            labels.let_go(key.1);
            answered = true;
            owed.0 -= 1;
            owed.0 == 0
        });
        settled.for_each(drop);
        if !answered && let Some(advertised) = self.advertised.get_mut(subject) {
            self.held -= usize::from(advertised.release(label, labels));
        }
    }

    /// A release of this label, or all, for every FEC.
    pub(crate) fn released_all(&mut self, label: Option<Label>, labels: &mut Labels) {
        self.take_back(labels, |withdrawn, _| label.is_none_or(|label| label == withdrawn));
        for advertised in self.advertised.values_mut() {
            self.held -= usize::from(advertised.release(label, labels));
        }
    }

    pub(crate) fn give_up_on_releases(&mut self, labels: &mut Labels, now: Instant) {
        self.take_back(labels, |_, since| now >= since + RELEASE_TIME);
    }

    fn take_back(&mut self, labels: &mut Labels, chosen: impl Fn(Label, Instant) -> bool) {
        for ((_, label), (owed, _)) in self.withdrawn.extract_if(.., |(_, label), (_, since)| chosen(*label, *since)) {
            (0..owed).for_each(|_| labels.let_go(label));
        }
    }

    /// The session is over.
    pub(crate) fn abandon(mut self, labels: &mut Labels) {
        self.released_all(None, labels);
    }
}

impl Advertised {
    fn release(&mut self, label: Option<Label>, labels: &mut Labels) -> bool {
        let applies = !self.released && label.is_none_or(|label| label == self.mapping.label);
        if applies {
            self.released = true;
            labels.let_go(self.mapping.label);
        }
        applies
    }
}
