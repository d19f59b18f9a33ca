//! The writer's side. Edits collect here, unseen, until `publish`.

use std::hash::Hash;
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
use crate::twin::Twin;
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

/// One for each flat table of `Tables` that can be large.
#[derive(Default)]
struct Twins {
    next_hops: Twin<Vec<NextHop>>,
    neighbors: Twin<HashMap<(InterfaceId, IpAddr), NextHopId>>,
    arrays: Twin<Vec<Vec<Option<LabelArray>>>>,
    roots: Twin<HashMap<IpAddr, SpaceId>>,
    terminations: Twin<HashMap<TerminationKey, Termination>>,
}

impl Twins {
    fn catch_up(&mut self) {
        self.next_hops.catch_up();
        self.neighbors.catch_up();
        self.arrays.catch_up();
        self.roots.catch_up();
        self.terminations.catch_up();
    }
}

/// The ids are the caller's to choose. One may be used again as soon as nothing points to it.
pub struct Fib {
    numa_nodes: Vec<Option<u32>>,
    publisher: Publisher<Tables, LabelPlace>,
    tables: Tables,
    twins: Twins,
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
            twins: Twins::default(),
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

    /// The tables as edited. Liveness is that of the last `publish`, and route lookups hold only right after one.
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
            self.tunnel_watch.target_changed(Target::Attached(id));
            self.tunnel_watch.target_changed(Target::Lan(id));
        }
    }

    pub fn set_next_hop(&mut self, id: NextHopId, neighbor: Option<Neighbor>) {
        let new = neighbor.map_or_else(NextHop::vacant, |it| NextHop::new(it, self.tables.interface(it.interface)));
        let old = self.replace_next_hop(id, new);
        let [old_key, new_key] = [old, new].map(|next_hop| (next_hop.neighbor.interface, next_hop.neighbor.address));
        if old_key != new_key {
            self.twins.neighbors.edit(&mut self.tables.neighbors, move |by_address| {
                by_address.remove(&old_key);
                by_address.extend(neighbor.map(|_| (new_key, id)));
            });
            // A tunnel whose far end is on the link goes to the neighbor of that address.
            [old_key, new_key].into_iter().for_each(|(_, address)| self.tunnel_watch.route_changed(address.into()));
        }
    }

    fn replace_next_hop(&mut self, id: NextHopId, new: NextHop) -> NextHop {
        let old = self.tables.next_hop(id).copied().unwrap_or_else(NextHop::vacant);
        if old != new {
            let replace = move |next_hops: &mut _| *grown(next_hops, id.index(), NextHop::vacant()) = new;
            self.twins.next_hops.edit(&mut self.tables.next_hops, replace);
        }
        if old.liveness != new.liveness {
            self.tunnel_watch.target_changed(Target::Neighbor(id));
        }
        old
    }

    pub fn open_space(&mut self, id: SpaceId, name: Space) -> io::Result<()> {
        let arrays = self.numa_nodes.iter().map(|&node| LabelArray::new(node, id.index()));
        let arrays: Arc<[LabelArray]> = arrays.collect::<io::Result<_>>()?;
        self.set_arrays(id, arrays.clone());
        if let Space::Upstream(root) = name {
            self.twins.roots.edit(&mut self.tables.roots, move |roots| put(roots, root, Some(id)));
        }
        self.tables.space_names.replace(id.0.into(), Some(name));
        self.spaces.insert(id, OpenSpace { arrays, entries: 0, huge: false });
        Ok(())
    }

    /// Gives back the memory of a space that has no entry left.
    pub fn close_space(&mut self, id: SpaceId) {
        self.set_arrays(id, Arc::default());
        if let Some(Space::Upstream(root)) = self.tables.space_names.replace(id.0.into(), None) {
            self.twins.roots.edit(&mut self.tables.roots, move |roots| put(roots, root, None));
        }
        self.spaces.remove(&id);
    }

    /// One for each worker, or none.
    fn set_arrays(&mut self, id: SpaceId, arrays: Arc<[LabelArray]>) {
        self.twins.arrays.edit(&mut self.tables.arrays, move |by_worker| {
            for (worker, by_space) in by_worker.iter_mut().enumerate() {
                *grown(by_space, id.index(), None) = arrays.get(worker).cloned();
            }
        });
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

    /// How many different actions the labels and routes have, those aside that a slot holds whole.
    pub fn nhlfe_count(&self) -> usize {
        self.nhlfes.len()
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
        self.tunnel_watch.route_changed(prefix);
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
        let old = self.tables.tunnels.replace(id.0, tunnel.map(Arc::new));
        let new = self.tables.tunnel(id).map(|(_, tunnel)| tunnel);
        self.tunnel_watch.tunnel_changed(id, old.as_ref().map(|named| &named.1), new);
    }

    pub fn set_termination(&mut self, key: TerminationKey, termination: Option<Termination>) {
        self.twins.terminations.edit(&mut self.tables.terminations, move |map| put(map, key, termination));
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
        self.publisher.publish(self.tables.clone(), &mut self.edits)?;
        self.twins.catch_up();
        Ok(())
    }

    fn follow_interfaces(&mut self) {
        let tables = &mut self.tables;
        let mut receivers = Vec::new();
        for (id, interface) in tables.interfaces() {
            *grown(grown(&mut receivers, interface.port.index(), Vec::new()), interface.vlan.into(), None) = Some(id);
        }
        tables.receivers = Arc::new(receivers);
        for index in 0..tables.next_hops.len() {
            let neighbor = self.tables.next_hops[index].neighbor;
            self.replace_next_hop(
                NextHopId(index as u16),
                NextHop::new(neighbor, self.tables.interface(neighbor.interface)),
            );
        }
    }
}

fn put<K: Eq + Hash, V>(map: &mut HashMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

/// The element at `index`, once `list` is long enough.
fn grown<T: Clone>(list: &mut Vec<T>, index: usize, filler: T) -> &mut T {
    if list.len() <= index {
        list.resize(index + 1, filler);
    }
    &mut list[index]
}
