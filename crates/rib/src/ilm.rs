//! The incoming label map of every space. A label has one owner.

use std::ops::Bound;

use ipnet::IpNet;
use lsr_fib::{Binding, Counts, Nhlfe, Slot, SpaceId};
use lsr_model::api::{Code, Error, IlmStatus, Result};
use lsr_model::{Action, Change, IlmEntry, IlmKey, Label, Owner, Space, State, TtlModel};

use crate::Rib;
use crate::label_map::LabelMap;
use crate::registry::{Use, full};

pub(crate) type Entries = LabelMap<Stored>;

pub(crate) struct Stored {
    owner: Owner,
    action: Action,
    ttl_model: TtlModel,
    fec: Option<IpNet>,
    slot: Slot,
}

/// An ILM entry, with nothing copied or counted until it is asked for.
#[derive(Clone, Copy)]
pub struct IlmRef<'a> {
    pub space: &'a Space,
    pub label: Label,
    pub owner: Owner,
    pub action: &'a Action,
    rib: &'a Rib,
    space_id: SpaceId,
    stored: &'a Stored,
}

impl IlmRef<'_> {
    pub fn key(&self) -> IlmKey {
        IlmKey { space: self.space.clone(), label: self.label }
    }

    pub fn entry(&self) -> IlmEntry {
        let Stored { ttl_model, fec, .. } = *self.stored;
        IlmEntry { space: self.space.clone(), label: self.label, action: self.action.clone(), ttl_model, fec }
    }

    pub fn state(&self) -> State {
        self.rib.fib.state(self.stored.slot)
    }

    pub fn counts(&self) -> Counts {
        self.rib.fib.counts(self.space_id, self.label)
    }

    pub fn status(&self) -> IlmStatus {
        let Counts { packets, bytes } = self.counts();
        IlmStatus { entry: self.entry(), owner: self.owner, state: self.state(), packets, bytes }
    }
}

impl Rib {
    pub fn ilm(&self, key: &IlmKey) -> Option<IlmRef<'_>> {
        let (id, entries) = self.spaces.get(&key.space)?;
        entries.get(key.label).map(|stored| self.ilm_ref(id, key.label, stored))
    }

    /// The entries from `start` on, by space and label.
    pub fn ilm_from<'a>(&'a self, start: Bound<&IlmKey>) -> impl Iterator<Item = IlmRef<'a>> + use<'a> {
        let (first_space, first_label) = match start {
            Bound::Included(key) => (key.space.clone(), key.label.get()),
            Bound::Excluded(key) => (key.space.clone(), key.label.get() + 1),
            Bound::Unbounded => (Space::Platform, 0),
        };
        self.spaces.from(Bound::Included(&first_space)).flat_map(move |(id, space)| {
            let first = if space.key == first_space { first_label } else { 0 };
            space.value.from(first).map(move |(label, stored)| self.ilm_ref(id, label, stored))
        })
    }

    /// Whether any ILM entry is for `fec`.
    pub fn has_fec(&self, fec: IpNet) -> bool {
        self.fecs.contains_key(&fec)
    }

    fn ilm_ref<'a>(&'a self, space: u32, label: Label, stored: &'a Stored) -> IlmRef<'a> {
        let (space_id, space) = (SpaceId(space as u16), &self.spaces[space].key);
        IlmRef { space, label, owner: stored.owner, action: &stored.action, rib: self, space_id, stored }
    }

    pub(crate) fn admit_label(&self, owner: Owner, entry: &IlmEntry) -> Result<()> {
        let conflict = |cause: String| Err(Error::new(Code::Conflict, cause).within("label"));
        let (label, space) = (entry.label, &entry.space);
        if let Some(other) = self.ilm(&entry.key()).map(|held| held.owner).filter(|&other| other != owner) {
            return conflict(format!("label {label} in {space} belongs to {other}"));
        }
        let downstream = matches!(space, Space::Platform | Space::Interface(_));
        match self.globals.label_ranges.iter().find(|(_, range)| downstream && range.contains(label)) {
            Some((other, range)) if *other != owner => {
                conflict(format!("label {label} is in {other}'s range, {range}"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn set_ilm(&mut self, owner: Owner, entry: IlmEntry) -> Result<Change> {
        if self.ilm_entries == self.capacity.ilm_entries && self.ilm(&entry.key()).is_none() {
            return Err(full(self.capacity.ilm_entries, "ILM entries"));
        }
        let IlmEntry { space, label, action, ttl_model, fec } = entry;
        let id = self.space_id(&space)?;
        let binding = self.compile_action(&action, ttl_model)?;
        self.count_entry(id, &binding, owner, fec, true);
        if matches!(space, Space::Lan(_)) {
            self.touched.interface_uses.extend(space.interface().and_then(|name| self.interfaces.id(name)));
        }
        let old = self.spaces[id.0.into()].value.replace(label, |old| {
            let slot = self.fib.set_label(id, label, old.map(|old| old.slot).unwrap_or_default(), Some(binding));
            Stored { owner, action, ttl_model, fec, slot }
        });
        self.retire(id, IlmKey { space, label }, old)
    }

    pub(crate) fn delete_ilm(&mut self, owner: Owner, key: IlmKey) -> Result<Change> {
        let Some(held) = self.ilm(&key).filter(|held| held.owner == owner) else { return Ok(Change::DeleteIlm(key)) };
        let id = held.space_id;
        self.fib.set_label(id, key.label, held.stored.slot, None);
        let old = self.spaces[id.0.into()].value.remove(key.label);
        self.retire(id, key, old)
    }

    /// Lets go of what an entry used, and returns the change that brings it back.
    fn retire(&mut self, space_id: SpaceId, key: IlmKey, old: Option<Stored>) -> Result<Change> {
        let Some(Stored { owner, action, ttl_model, fec, .. }) = old else { return Ok(Change::DeleteIlm(key)) };
        let binding = self.compile_action(&action, ttl_model)?;
        self.count_entry(space_id, &binding, owner, fec, false);
        Ok(Change::SetIlm(IlmEntry { space: key.space, label: key.label, action, ttl_model, fec }))
    }

    fn count_entry(&mut self, space: SpaceId, binding: &Binding, owner: Owner, fec: Option<IpNet>, add: bool) {
        let step = |count: usize| if add { count + 1 } else { count - 1 };
        self.ilm_entries = step(self.ilm_entries);
        self.count_space(space, Use::by(owner), add);
        match binding {
            Binding::Lookup { space, .. } => self.count_space(*space, Use::by(owner), add),
            Binding::Nhlfe(nhlfe) => self.count_nhlfe(nhlfe, Use::by(owner), add),
        }
        if let Some(fec) = fec {
            let count = self.fecs.entry(fec).or_default();
            *count = step(*count);
            if *count == 0 {
                self.fecs.remove(&fec);
            }
        }
    }

    fn compile_action(&mut self, action: &Action, model: TtlModel) -> Result<Binding> {
        Ok(Binding::Nhlfe(match action {
            Action::Lookup { space } => {
                return Ok(Binding::Lookup { space: self.space_id(space)?, pipe: model != TtlModel::Uniform });
            }
            Action::Forward { paths, backup } => Nhlfe::Forward(self.compile_paths(paths, backup, model)?),
            Action::Replicate { paths } => Nhlfe::Replicate(self.compile_paths(paths, &[], model)?),
            Action::Loopback(loopback) => {
                let accepted_on = [&loopback.interface].into_iter().chain(&loopback.from);
                Nhlfe::Loopback(lsr_fib::Loopback {
                    accepted_on: accepted_on.map(|name| self.interface_id(name)).collect::<Result<_>>()?,
                    next_hop: self.next_hop_id(&loopback.interface, loopback.via)?,
                    payload: loopback.payload,
                })
            }
            Action::Drop => Nhlfe::Drop,
        }))
    }
}
