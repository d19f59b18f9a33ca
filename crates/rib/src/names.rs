//! From the names in an entry to the FIB's ids, and who uses each.

use std::net::IpAddr;

use lsr_fib::{InterfaceId, NextHopId, Nhlfe, Paths, SpaceId, Target, TunnelId, Via};
use lsr_model::api::{Code, Error, Result};
use lsr_model::{Label, Name, NeighborKey, NextHop, Path, Space, TtlModel};

use crate::Rib;
use crate::registry::Use;

impl Rib {
    /// Where to send a packet of the router's own, unless `next_hop` names nothing that can take one.
    pub fn via(&self, next_hop: &NextHop) -> Option<Via> {
        let id_of = |name| self.interface(name).map(|interface| interface.id);
        match next_hop {
            NextHop::Neighbor { interface, via } => Some(Via::Neighbor(id_of(interface)?, *via)),
            NextHop::Lan { interface } => id_of(interface).map(Via::Lan),
            NextHop::Tunnel(name) => self.tunnels.id(name).map(|id| Via::Tunnel(TunnelId(id))),
            NextHop::Attached { .. } | NextHop::Local => None,
        }
    }

    pub(crate) fn interface_id(&mut self, name: &Name) -> Result<InterfaceId> {
        self.interfaces.intern(name).map(|(id, _)| InterfaceId(id as u16))
    }

    pub(crate) fn next_hop_id(&mut self, interface: &Name, address: IpAddr) -> Result<NextHopId> {
        let key = NeighborKey { interface: interface.clone(), address };
        if let Some(id) = self.next_hops.id(&key) {
            return Ok(NextHopId(id as u16));
        }
        let interface = self.interface_id(interface)?;
        let (id, _) = self.next_hops.intern(&key)?;
        self.next_hops[id].value.interface = interface;
        self.install_next_hop(id);
        Ok(NextHopId(id as u16))
    }

    pub(crate) fn space_id(&mut self, space: &Space) -> Result<SpaceId> {
        space.interface().map(|name| self.interface_id(name)).transpose()?;
        let (id, new) = self.spaces.intern(space)?;
        if new {
            let opened = self.fib.open_space(SpaceId(id as u16), space.clone());
            opened.map_err(|cause| Error::new(Code::Failed, format!("cannot map the label space {space}: {cause}")))?;
        }
        Ok(SpaceId(id as u16))
    }

    /// Once an entry is counted, compiling it again cannot fail.
    pub(crate) fn compile_paths(&mut self, paths: &[Path], backup: &[Path], model: TtlModel) -> Result<Paths> {
        let mut compiled = Paths { pipe: model != TtlModel::Uniform, ..Paths::default() };
        for path in paths {
            compiled.primary.push(self.compile_path(path)?);
        }
        compiled.primary.sort_by_key(|path| path.target == Target::Local);
        compiled.backup = backup.iter().map(|path| self.compile_path(path)).collect::<Result<_>>()?;
        Ok(compiled)
    }

    fn compile_path(&mut self, path: &Path) -> Result<lsr_fib::Path> {
        let target = match &path.next_hop {
            NextHop::Neighbor { interface, via } => Target::Neighbor(self.next_hop_id(interface, *via)?),
            NextHop::Lan { interface } => Target::Lan(self.interface_id(interface)?),
            NextHop::Attached { interface } => Target::Attached(self.interface_id(interface)?),
            NextHop::Tunnel(name) => Target::Tunnel(TunnelId(self.tunnels.intern(name)?.0)),
            NextHop::Local => Target::Local,
        };
        let labels = path.pushed_labels().map(Label::get).collect();
        Ok(lsr_fib::Path { target, labels, weight: path.weight, entropy_label: path.entropy_label })
    }

    pub(crate) fn count_nhlfe(&mut self, nhlfe: &Nhlfe, how: Use, add: bool) {
        match nhlfe {
            Nhlfe::Forward(paths) | Nhlfe::Replicate(paths) => self.count_paths(paths, how, add),
            Nhlfe::Loopback(loopback) => {
                self.count_next_hop(loopback.next_hop, how, add);
                loopback.accepted_on.iter().for_each(|&interface| self.count_interface(interface, how, add));
            }
            Nhlfe::Local | Nhlfe::Drop => {}
        }
    }

    /// With `how.carries`, the paths are a tunnel's.
    pub(crate) fn count_paths(&mut self, paths: &Paths, how: Use, add: bool) {
        let plain = Use { carries: false, ..how };
        for path in paths.primary.iter().chain(&paths.backup) {
            match path.target {
                Target::Neighbor(next_hop) => self.count_next_hop(next_hop, plain, add),
                Target::Lan(interface) => self.count_interface(interface, Use { carries: how.configured, ..how }, add),
                Target::Attached(interface) => self.count_interface(interface, plain, add),
                Target::Tunnel(tunnel) => {
                    self.tunnels.count(tunnel.0, how, add);
                    self.touched.tunnel_uses.extend((add && how.configured).then_some(tunnel.0));
                }
                Target::Local => {}
            }
        }
    }

    pub(crate) fn count_next_hop(&mut self, id: NextHopId, how: Use, add: bool) {
        self.next_hops.count(id.0.into(), how, add);
        let record = &self.next_hops[id.0.into()];
        let interface = record.value.interface;
        if add && record.configured_users == 1 {
            self.touched.interface_uses.insert(interface.0.into());
        }
        self.count_interface(interface, how, add);
    }

    pub(crate) fn count_interface(&mut self, id: InterfaceId, how: Use, add: bool) {
        self.interfaces.count(id.0.into(), how, add);
        if add && (how.carries || self.interfaces[id.0.into()].value.is_none()) {
            self.touched.interface_uses.insert(id.0.into());
        }
    }

    /// A space that belongs to an interface uses it.
    pub(crate) fn count_space(&mut self, id: SpaceId, how: Use, add: bool) {
        self.spaces.count(id.0.into(), how, add);
        if let Some(interface) = self.spaces[id.0.into()].key.interface().and_then(|name| self.interfaces.id(name)) {
            self.count_interface(InterfaceId(interface as u16), how, add);
        }
    }

    /// Takes back the ids, and the memory, of what nothing uses.
    pub(crate) fn sweep(&mut self) {
        for id in self.next_hops.sweep() {
            self.fib.set_next_hop(NextHopId(id as u16), None);
        }
        for id in self.spaces.sweep() {
            self.fib.close_space(SpaceId(id as u16));
        }
        self.tunnels.sweep();
        self.interfaces.sweep();
    }
}
