//! The changes of one command or one batch file, on their way to one `commit`.

use std::collections::HashMap;

use lsr_model::api::{
    self, Commit, CommitParams, Edit, Entries, InterfaceList, NameKey, NameQuery, Named, NamedEntries, Outcome,
    RouteKey,
};
use lsr_model::{Change, EntryKey, Interface, Name};

use crate::{Error, Output, Result, Session, Status};

pub(crate) struct Edits<'a> {
    session: &'a mut Session,
    /// The batch file, if the changes come from one.
    file: Option<String>,
    /// The line of it that is being read.
    pub line: usize,
    changes: Vec<Edit>,
    /// The line of each entry of each of `changes`.
    lines: Vec<Vec<usize>>,
    /// The line that added each entry.
    added: HashMap<EntryKey, usize>,
    /// Interfaces as the changes so far leave them.
    interfaces: HashMap<Name, Option<Interface>>,
}

impl<'a> Edits<'a> {
    pub(crate) fn new(session: &'a mut Session, file: Option<String>) -> Self {
        let (added, interfaces) = Default::default();
        Self { session, file, line: 0, changes: Vec::new(), lines: Vec::new(), added, interfaces }
    }

    /// Takes a change. To add one entry twice is taken for a mistake.
    pub(crate) fn push(&mut self, change: Change) -> Result {
        if change.is_deletion() {
            self.added.remove(&change.key());
        } else if let Some(earlier) = self.added.insert(change.key(), self.line) {
            return Err(Error::new(Status::Usage, format!("duplicate entry: line {earlier} adds it too")));
        }
        self.append(change);
        Ok(())
    }

    /// Changes some of an interface's keys.
    pub(crate) fn amend_interface(&mut self, name: Name, amend: impl FnOnce(&mut Interface) -> Result) -> Result {
        let current = match self.interfaces.get(&name) {
            Some(amended) => amended.clone(),
            None => {
                let query = NameQuery { name: Some(name.clone()), ..NameQuery::default() };
                self.session.call::<InterfaceList>(&query)?.entries.pop().map(|status| status.interface)
            }
        };
        let mut interface =
            current.ok_or_else(|| Error::new(Status::NotFound, format!("no interface is named {name}")))?;
        amend(&mut interface)?;
        // The router takes an entry only once in a call, so this one starts the next.
        self.changes.push(Edit::InterfaceSet(NamedEntries { entries: Vec::new() }));
        self.lines.push(Vec::new());
        self.append(Change::SetInterface(name, Box::new(interface)));
        Ok(())
    }

    /// Adds to the last call if that is of the same method, since a long list is much quicker than many calls.
    fn append(&mut self, change: Change) {
        macro_rules! join {
            ($method:ident, $list:ident, $entry:expr) => {
                match self.changes.last_mut() {
                    Some(Edit::$method(list)) => list.entries.push($entry),
                    _ => self.changes.push(Edit::$method($list { entries: vec![$entry] })),
                }
            };
        }
        match change {
            Change::SetIlm(entry) => join!(IlmSet, Entries, entry),
            Change::DeleteIlm(key) => join!(IlmDelete, Entries, key),
            Change::SetRoute(route) => join!(RouteSet, Entries, route),
            Change::DeleteRoute(prefix) => join!(RouteDelete, Entries, RouteKey { prefix }),
            Change::SetNeighbor(neighbor) => join!(NeighborSet, Entries, neighbor),
            Change::DeleteNeighbor(key) => join!(NeighborDelete, Entries, key),
            Change::SetTunnel(name, tunnel) => join!(TunnelSet, NamedEntries, Named { name, value: *tunnel }),
            Change::DeleteTunnel(name) => join!(TunnelDelete, Entries, NameKey { name }),
            Change::SetInterface(name, interface) => {
                self.interfaces.insert(name.clone(), Some((*interface).clone()));
                join!(InterfaceSet, NamedEntries, Named { name, value: *interface });
            }
            Change::DeleteInterface(name) => {
                self.interfaces.insert(name.clone(), None);
                join!(InterfaceDelete, Entries, NameKey { name });
            }
        }
        self.lines.resize_with(self.changes.len(), Vec::new);
        self.lines[self.changes.len() - 1].push(self.line);
    }

    pub(crate) fn commit(self, print: impl FnOnce(Outcome, &mut Output) -> Result) -> Result {
        let Self { session, file, changes, lines, .. } = self;
        let (dry_run, confirm_within) = (session.dry_run, session.confirm_within);
        let result = session.show::<Commit>(&CommitParams { changes, dry_run, confirm_within }, print);
        result.map_err(|error| {
            let Some(refusal) = error.refusal.as_deref() else { return error };
            let Some((change, entry, path)) = entry_at(&refusal.path) else { return error };
            let line = lines.get(change).and_then(|lines| lines.get(entry)).copied().filter(|_| file.is_some());
            let error = Error::from(api::Error { path: path.into(), line, ..refusal.clone() });
            match file {
                Some(file) => error.within(file),
                None => error,
            }
        })
    }

    #[cfg(test)]
    pub(crate) fn into_changes(self) -> Vec<Edit> {
        self.changes
    }
}

/// Splits `changes[1].params.entries[2].paths[0]` into 1, 2 and `paths[0]`.
fn entry_at(path: &str) -> Option<(usize, usize, &str)> {
    let (change, rest) = path.strip_prefix("changes[")?.split_once("].params.entries[")?;
    let (entry, rest) = rest.split_once(']')?;
    Some((change.parse().ok()?, entry.parse().ok()?, rest.trim_start_matches('.')))
}
