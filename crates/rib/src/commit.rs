//! Transactions. Each change is applied at once and leaves its inverse behind; what must hold
//! between entries is checked at the end, so the order of the changes does not matter.

use lsr_model::api::{Code, Error, Result};
use lsr_model::{Change, Invalid, NextHop, Owner, Route};

use crate::registry::full;
use crate::{Globals, Rib};

/// Why a commit changed nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The index of the change at fault, unless the globals are.
    pub change: Option<usize>,
    /// Its path starts inside that change's entry.
    pub error: Error,
}

/// What takes a commit back.
pub struct Undo {
    owner: Owner,
    /// One for each change, in the same order.
    inverses: Vec<Change>,
    globals: Option<Globals>,
}

impl Undo {
    /// The changes that restore what was there before, in the order to commit them.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.inverses.iter().rev()
    }
}

pub(crate) fn invalid(cause: Invalid) -> Error {
    Error::new(Code::Invalid, cause)
}

fn is_local(route: &Route) -> bool {
    matches!(&*route.paths, [only] if only.next_hop == NextHop::Local)
}

impl Rib {
    /// Makes all of `changes` or none. Of two for one entry, the later holds. Nothing is in force
    /// until `publish`.
    ///
    /// What `Owner::Static` names must exist, and so must what it deletes. Other owners may be
    /// behind the configuration: their entries are down while something that they name is missing.
    pub fn commit(
        &mut self,
        owner: Owner,
        changes: Vec<Change>,
        globals: Option<Globals>,
    ) -> std::result::Result<Undo, Box<Refusal>> {
        self.sweep();
        self.touched = Default::default();
        let globals = globals.filter(|new| *new != self.globals).map(|new| self.replace_globals(new));
        // Each change turns into its inverse where it lies: a million of them take no more memory.
        let mut undo = Undo { owner, inverses: changes, globals };
        let mut refusal = None;
        for (index, change) in undo.inverses.iter_mut().enumerate() {
            if let Err(error) = self.admit(owner, change).and_then(|()| self.exchange(owner, change)) {
                refusal = Some(Box::new(Refusal { change: Some(index), error }));
                undo.inverses.truncate(index);
                break;
            }
        }
        match refusal.or_else(|| self.check(&undo.inverses).and_then(|()| self.derive()).err()) {
            None => Ok(undo),
            Some(refusal) => {
                self.undo(undo);
                Err(refusal)
            }
        }
    }

    /// Takes back a commit. None that touches the same entries may have come since.
    pub fn undo(&mut self, undo: Undo) {
        for mut change in undo.inverses.into_iter().rev() {
            // Only a limit or a failed mapping can refuse, and this gives back what it needs.
            let _ = self.exchange(undo.owner, &mut change);
        }
        if let Some(globals) = undo.globals {
            self.replace_globals(globals);
        }
        let _ = self.derive();
    }

    /// Brings up to date what follows from the entries.
    fn derive(&mut self) -> std::result::Result<(), Box<Refusal>> {
        self.install_terminations();
        if self.touched.interfaces || self.touched.globals {
            self.install_connected_routes().map_err(|error| Box::new(Refusal { change: None, error }))?;
        }
        Ok(())
    }

    /// Whether `owner` may make `change`, as far as can be told from it alone.
    fn admit(&self, owner: Owner, change: &Change) -> Result<()> {
        let must_exist = |exists: bool, what: &dyn std::fmt::Display| {
            if exists || owner != Owner::Static {
                return Ok(());
            }
            Err(Error::new(Code::NotFound, format!("no {what} is configured")))
        };
        match change {
            Change::SetIlm(_) | Change::SetRoute(_) if self.fib.nhlfe_count() >= self.capacity.nhlfes => {
                Err(full(self.capacity.nhlfes, "different actions of labels and routes"))
            }
            Change::SetInterface(name, interface) => {
                interface.validate(name).map_err(|(key, cause)| Error::invalid(key, cause))
            }
            Change::SetNeighbor(neighbor) => neighbor.validate().map_err(invalid),
            Change::SetTunnel(name, tunnel) => {
                tunnel.validate().map_err(invalid).and_then(|()| self.admit_tunnel(owner, name))
            }
            Change::SetIlm(entry) => entry.validate().map_err(invalid).and_then(|()| self.admit_label(owner, entry)),
            // An address that the host has beside the configured ones.
            Change::SetRoute(route) if owner == Owner::Kernel && is_local(route) => Ok(()),
            Change::SetRoute(route) => route.validate().map_err(invalid),
            Change::DeleteInterface(name) => {
                must_exist(self.interface(name).is_some(), &format_args!("interface {name}"))
            }
            Change::DeleteNeighbor(key) => must_exist(
                self.static_neighbor(key).is_some(),
                &format_args!("neighbor {} on {}", key.address, key.interface),
            ),
            Change::DeleteTunnel(name) => {
                must_exist(self.tunnel(name).is_some_and(|it| it.owner == owner), &format_args!("tunnel {name}"))
            }
            Change::DeleteIlm(key) => must_exist(
                self.ilm(key).is_some_and(|it| it.owner == owner),
                &format_args!("label {} in {}", key.label, key.space),
            ),
            Change::DeleteRoute(prefix) => {
                must_exist(self.route(*prefix, owner).is_some(), &format_args!("route for {prefix}"))
            }
        }
    }

    /// Makes `change` and leaves its inverse in its place. An error leaves the tables as they were.
    fn exchange(&mut self, owner: Owner, change: &mut Change) -> Result<()> {
        *change = match std::mem::replace(change, Change::DeleteRoute(Default::default())) {
            Change::SetInterface(name, interface) => self.replace_interface(name, Some(*interface)),
            Change::DeleteInterface(name) => self.replace_interface(name, None),
            Change::SetNeighbor(neighbor) => self.replace_neighbor(owner, neighbor.key(), Some(neighbor.mac)),
            Change::DeleteNeighbor(key) => self.replace_neighbor(owner, key, None),
            Change::SetTunnel(name, tunnel) => self.replace_tunnel(owner, name, Some(*tunnel)),
            Change::DeleteTunnel(name) => self.replace_tunnel(owner, name, None),
            Change::SetIlm(entry) => self.set_ilm(owner, entry),
            Change::DeleteIlm(key) => self.delete_ilm(owner, key),
            Change::SetRoute(route) => self.replace_route(owner, route.prefix, Some(route)),
            Change::DeleteRoute(prefix) => self.replace_route(owner, prefix, None),
        }?;
        Ok(())
    }
}
