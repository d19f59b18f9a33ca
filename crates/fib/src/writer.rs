//! The writer's side. Edits collect here, unseen, until `publish`.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use hashbrown::HashMap;
use ipnet::IpNet;
use lsr_model::{Label, Name, Space, State};

use crate::liveness::TunnelWatch;
use crate::nhlfe::Interner;
use crate::prefix_trie::PrefixTrie;
use crate::publication::{Place, Publisher};
use crate::tables::trie_of;
use crate::{
    Binding, Counts, Interface, InterfaceId, LabelArray, Neighbor, NextHop, NextHopId, Nhlfe, Operation, Path, Reader,
    Route, Settings, Slot, SpaceId, Stalled, Tables, Target, Termination, TerminationKey, Tunnel, TunnelId,
};

/// From this many entries on, a space moves to huge pages: at most 1 KiB for each entry.
const DENSE: usize = 16_384;

struct OpenSpace {
    /// One for each worker.
    arrays: Arc<[LabelArray]>,
    entries: usize,
    huge: bool,
}

/// One label in every worker's copy of a space.
struct LabelPlace {
    arrays: Arc<[LabelArray]>,
    label: u32,
}

impl Place for LabelPlace {
    fn load(&self) -> Slot {
        self.arrays.first().map(|array| array.cell(self.label).slot()).unwrap_or_default()
    }

    fn store(&self, slot: Slot) {
        self.arrays.iter().for_each(|array| array.store(self.label, slot));
    }
}

/// The ids are the caller's to choose. One may be used again as soon as nothing points to it.
pub struct Fib {
    numa_nodes: Vec<Option<u32>>,
    publisher: Publisher<Tables, LabelPlace>,
    tables: Tables,
    edits: Vec<(LabelPlace, Slot)>,
    spaces: HashMap<SpaceId, OpenSpace>,
    nhlfes: Interner,
    tunnel_watch: TunnelWatch,
    interfaces_changed: bool,
}

impl Fib {
    /// A FIB and a reader for each worker, given by its NUMA node. With none it maps no memory.
    pub fn new(numa_nodes: &[Option<u32>]) -> io::Result<(Self, Vec<Reader>)> {
        let tables = Tables { arrays: Arc::new(vec![Vec::new(); numa_nodes.len()]), ..Tables::default() };
        let mut fib = Self {
            numa_nodes: numa_nodes.to_vec(),
            publisher: Publisher::new(tables.clone()),
            tables,
            edits: Vec::new(),
            spaces: HashMap::new(),
            nhlfes: Interner::default(),
            tunnel_watch: TunnelWatch::default(),
            interfaces_changed: false,
        };
        fib.open_space(SpaceId::PLATFORM, Space::Platform)?;
        let readers =
            (0..numa_nodes.len()).map(|worker| Reader { versions: fib.publisher.reader(), worker: Some(worker) });
        let readers = readers.collect();
        Ok((fib, readers))
    }

    /// A reader for a thread that is not a worker.
    pub fn observer(&mut self) -> Reader {
        Reader { versions: self.publisher.reader(), worker: None }
    }

    /// The tables as edited. Liveness and route lookups are those of the last `publish`.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    pub fn set_settings(&mut self, settings: Settings) {
        self.tables.settings = Arc::new(settings);
    }

    pub fn set_interface(&mut self, id: InterfaceId, interface: Option<Interface>) {
        if self.tables.interface(id) != interface.as_ref() {
            *grown(Arc::make_mut(&mut self.tables.interfaces), id.index(), None) = interface;
            self.interfaces_changed = true;
        }
    }

    pub fn set_next_hop(&mut self, id: NextHopId, neighbor: Option<Neighbor>) {
        let tables = &mut self.tables;
        let new = neighbor.map_or_else(NextHop::vacant, |it| NextHop::new(it, tables.interface(it.interface)));
        let old = tables.next_hop(id).copied().unwrap_or_else(NextHop::vacant);
        if old == new {
            return;
        }
        *grown(Arc::make_mut(&mut tables.next_hops), id.index(), NextHop::vacant()) = new;
        let key = |neighbor: Neighbor| (neighbor.interface, neighbor.address);
        if key(old.neighbor) != key(new.neighbor) {
            let by_address = Arc::make_mut(&mut tables.neighbors);
            by_address.remove(&key(old.neighbor));
            by_address.extend(neighbor.map(|neighbor| (key(neighbor), id)));
        }
        if old.liveness != new.liveness || key(old.neighbor) != key(new.neighbor) {
            self.tunnel_watch.links_changed();
        }
    }

    pub fn open_space(&mut self, id: SpaceId, name: Space) -> io::Result<()> {
        let arrays = self.numa_nodes.iter().map(|&node| LabelArray::new(node, id.index()));
        let arrays: Arc<[LabelArray]> = arrays.collect::<io::Result<_>>()?;
        for (of_worker, array) in Arc::make_mut(&mut self.tables.arrays).iter_mut().zip(&*arrays) {
            *grown(of_worker, id.index(), None) = Some(array.clone());
        }
        if let Space::Upstream(root) = name {
            Arc::make_mut(&mut self.tables.roots).insert(root, id);
        }
        self.tables.space_names.replace(id.0.into(), Some(name));
        self.spaces.insert(id, OpenSpace { arrays, entries: 0, huge: false });
        Ok(())
    }

    /// Gives back the memory of a space that has no entry left.
    pub fn close_space(&mut self, id: SpaceId) {
        for of_worker in Arc::make_mut(&mut self.tables.arrays) {
            *grown(of_worker, id.index(), None) = None;
        }
        if let Some(Space::Upstream(root)) = self.tables.space_names.replace(id.0.into(), None) {
            Arc::make_mut(&mut self.tables.roots).remove(&root);
        }
        self.spaces.remove(&id);
    }

    /// Binds or frees a label whose slot was `old`, and returns its new slot.
    pub fn set_label(&mut self, space: SpaceId, label: Label, old: Slot, binding: Option<Binding>) -> Slot {
        let new = match binding {
            None => Slot::default(),
            Some(Binding::Lookup { space, pipe }) => Slot::new(Operation::Lookup { space, pipe }),
            Some(Binding::Nhlfe(nhlfe)) => self.slot_of(nhlfe),
        };
        self.nhlfes.release(old.nhlfe(), &mut self.tables);
        if let Some(space) = self.spaces.get_mut(&space) {
            space.entries = space.entries + usize::from(new != Slot::default()) - usize::from(old != Slot::default());
            self.edits.push((LabelPlace { arrays: space.arrays.clone(), label: label.get() }, new));
            if space.entries >= DENSE && !std::mem::replace(&mut space.huge, true) {
                space.arrays.iter().for_each(LabelArray::use_huge_pages);
            }
        }
        new
    }

    fn slot_of(&mut self, nhlfe: Nhlfe) -> Slot {
        let (shortcut, whole) = match &nhlfe {
            Nhlfe::Forward(paths) => {
                let shortcut = match &*paths.primary {
                    [Path { target: Target::Neighbor(next_hop), labels, entropy_label: false, .. }] => match **labels {
                        [] => Some(Operation::Pop { next_hop: *next_hop, pipe: paths.pipe }),
                        [label] => Some(Operation::Swap { label, next_hop: *next_hop }),
                        _ => None,
                    },
                    _ => None,
                };
                (shortcut.map(Slot::new), paths.backup.is_empty())
            }
            _ => (None, false),
        };
        match shortcut {
            Some(slot) if whole => slot,
            Some(slot) => slot.with_nhlfe(self.nhlfes.acquire(nhlfe, &mut self.tables)),
            None => Slot::new(Operation::General(self.nhlfes.acquire(nhlfe, &mut self.tables))),
        }
    }

    /// What the workers do with the label that has `slot`.
    pub fn state(&self, slot: Slot) -> State {
        match slot.operation() {
            Operation::Swap { next_hop, .. } | Operation::Pop { next_hop, .. } => {
                self.tables.liveness(Target::Neighbor(next_hop)).into()
            }
            Operation::Lookup { .. } => State::Up,
            Operation::General(id) => self.tables.nhlfe(id).map_or(State::Down, |nhlfe| self.tables.state(nhlfe)),
            Operation::Miss => State::Down,
        }
    }

    /// The frames that hit a label, over all workers.
    pub fn counts(&self, space: SpaceId, label: Label) -> Counts {
        let arrays = self.spaces.get(&space).map_or(&[][..], |space| &space.arrays);
        arrays.iter().map(|array| array.counts(label.get())).fold(Counts::default(), |sum, more| Counts {
            packets: sum.packets + more.packets,
            bytes: sum.bytes + more.bytes,
        })
    }

    pub fn set_route(&mut self, prefix: IpNet, nhlfe: Option<Nhlfe>) {
        let tables = &mut self.tables;
        let id = nhlfe.map(|nhlfe| self.nhlfes.acquire(nhlfe, tables));
        let route = id.map(|id| Route::new(id, tables.legs(id)));
        let trie = &mut tables.routes[trie_of(prefix.network())];
        let old = match prefix.network() {
            IpAddr::V4(v4) => trie.replace(&v4.octets(), prefix.prefix_len(), route),
            IpAddr::V6(v6) => trie.replace(&v6.octets(), prefix.prefix_len(), route),
        };
        self.nhlfes.release(old.unwrap_or(Route::NONE).nhlfe(), tables);
        self.tunnel_watch.routes_changed();
    }

    /// What the workers do with the route for exactly `prefix`.
    pub fn route_state(&self, prefix: IpNet) -> State {
        let trie = &self.tables.routes[trie_of(prefix.network())];
        let route = match prefix.network() {
            IpAddr::V4(v4) => trie.get(&v4.octets(), prefix.prefix_len()),
            IpAddr::V6(v6) => trie.get(&v6.octets(), prefix.prefix_len()),
        };
        route.and_then(|route| self.tables.nhlfe(route.nhlfe())).map_or(State::Down, |nhlfe| self.tables.state(nhlfe))
    }

    pub fn set_tunnel(&mut self, id: TunnelId, tunnel: Option<(Name, Tunnel)>) {
        self.tunnel_watch.tunnel_changed(id, tunnel.as_ref().map(|(_, tunnel)| tunnel));
        self.tables.tunnels.replace(id.0, tunnel.map(Arc::new));
    }

    pub fn set_terminations(&mut self, terminations: HashMap<TerminationKey, Termination>) {
        self.tables.terminations = Arc::new(terminations);
    }

    /// Puts every edit in force at one instant, and returns when all workers forward by them.
    /// After a stall, call it again: no edit is lost.
    pub fn publish(&mut self) -> Result<(), Stalled> {
        if std::mem::take(&mut self.interfaces_changed) {
            self.follow_interfaces();
        }
        self.tables.routes.iter_mut().for_each(PrefixTrie::refresh);
        self.tunnel_watch.refresh(&mut self.tables);
        self.tables.serial += 1;
        self.publisher.publish(self.tables.clone(), &mut self.edits)
    }

    fn follow_interfaces(&mut self) {
        let tables = &mut self.tables;
        let mut receivers = Vec::new();
        for (id, interface) in tables.interfaces() {
            *grown(grown(&mut receivers, interface.port.index(), Vec::new()), interface.vlan.into(), None) = Some(id);
        }
        let neighbors = tables.next_hops.iter().map(|next_hop| next_hop.neighbor);
        let next_hops = neighbors.map(|neighbor| NextHop::new(neighbor, tables.interface(neighbor.interface)));
        tables.next_hops = Arc::new(next_hops.collect());
        tables.receivers = Arc::new(receivers);
        self.tunnel_watch.links_changed();
    }
}

/// The element at `index`, once `list` is long enough.
fn grown<T: Clone>(list: &mut Vec<T>, index: usize, filler: T) -> &mut T {
    if list.len() <= index {
        list.resize(index + 1, filler);
    }
    &mut list[index]
}
