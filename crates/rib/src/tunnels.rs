//! Tunnels, at both of their ends. A name has one owner.

use std::net::IpAddr;
use std::ops::Bound;

use lsr_fib::{InterfaceId, Termination, TerminationKey, TunnelId};
use lsr_model::api::{Code, Error, Result, TunnelStatus};
use lsr_model::{Change, IpTunnel, Name, Owner, State, Tunnel};

use crate::Rib;
use crate::registry::Use;

/// The destination, source and encapsulation by which a tunnel is received, in a form that sorts.
pub(crate) type Outer = (IpAddr, Option<IpAddr>, u8);

fn outer(key: TerminationKey) -> Outer {
    (key.destination, key.source, key.encapsulation as u8)
}

/// An IP tunnel's `local`, and the outer header that it is received with.
fn own_end(tunnel: &Tunnel) -> Option<(IpAddr, TerminationKey)> {
    let Tunnel::Ip(tunnel) = tunnel else { return None };
    let key = TerminationKey {
        encapsulation: tunnel.encapsulation,
        destination: tunnel.group().unwrap_or(tunnel.local),
        source: tunnel.remote.filter(|remote| !remote.is_multicast()),
    };
    Some((tunnel.local, key))
}

pub(crate) fn only_receives(tunnel: &Tunnel) -> bool {
    matches!(tunnel, Tunnel::Ip(tunnel) if tunnel.remote.is_none() || tunnel.local.is_multicast())
}

impl Rib {
    pub fn tunnel(&self, name: &Name) -> Option<TunnelStatus> {
        self.tunnel_status(self.tunnels.id(name)?)
    }

    /// From `start` on, by name.
    pub fn tunnels_from<'a>(&'a self, start: Bound<&Name>) -> impl Iterator<Item = TunnelStatus> + use<'a> {
        self.tunnels.from(start).filter_map(|(id, _)| self.tunnel_status(id))
    }

    fn tunnel_status(&self, id: u32) -> Option<TunnelStatus> {
        let (owner, tunnel) = self.tunnels[id].value.clone()?;
        let state = if only_receives(&tunnel) { State::Up } else { self.fib.tables().tunnel_state(TunnelId(id)) };
        Some(TunnelStatus { name: self.tunnels[id].key.clone(), tunnel, owner, state })
    }

    fn tunnel_owner(&self, name: &Name) -> Option<Owner> {
        self.tunnels.get(name)?.1.as_ref().map(|&(owner, _)| owner)
    }

    pub(crate) fn admit_tunnel(&self, owner: Owner, name: &Name) -> Result<()> {
        match self.tunnel_owner(name) {
            Some(other) if other != owner => {
                Err(Error::new(Code::Conflict, format!("tunnel {name} belongs to {other}")))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn replace_tunnel(&mut self, owner: Owner, name: Name, tunnel: Option<Tunnel>) -> Result<Change> {
        if tunnel.is_none() && self.tunnel_owner(&name) != Some(owner) {
            return Ok(Change::DeleteTunnel(name));
        }
        let (id, _) = self.tunnels.intern(&name)?;
        let head = tunnel.as_ref().map(|tunnel| self.count_tunnel(id, owner, tunnel, true)).transpose()?.flatten();
        self.fib.set_tunnel(TunnelId(id), head.map(|head| (name.clone(), head)));
        self.touched.tunnels.insert(id);
        let received = tunnel.as_ref().and_then(own_end);
        self.tunnel_count += usize::from(tunnel.is_some());
        let old = std::mem::replace(&mut self.tunnels[id].value, tunnel.map(|tunnel| (owner, tunnel)));
        if let Some((local, key)) = old.as_ref().and_then(|(_, old)| own_end(old)) {
            self.local_ends.remove(&(local, id));
            self.ip_tunnels.remove(&(outer(key), id));
            self.touched.terminations.insert(outer(key), key);
        }
        if let Some((local, key)) = received {
            self.local_ends.insert((local, id));
            self.ip_tunnels.insert((outer(key), id));
            self.touched.terminations.insert(outer(key), key);
        }
        let Some((_, old)) = old else { return Ok(Change::DeleteTunnel(name)) };
        self.tunnel_count -= 1;
        self.count_tunnel(id, owner, &old, false)?;
        Ok(Change::SetTunnel(name, Box::new(old)))
    }

    /// Counts what a tunnel uses, its own name included, and returns its sending end.
    fn count_tunnel(&mut self, id: u32, owner: Owner, tunnel: &Tunnel, add: bool) -> Result<Option<lsr_fib::Tunnel>> {
        let head = match tunnel {
            Tunnel::Mpls { paths, backup, ttl_model, mtu } => {
                let paths = self.compile_paths(paths, backup, *ttl_model)?;
                self.count_paths(&paths, Use { carries: true, ..Use::by(owner) }, add);
                Some(lsr_fib::Tunnel::Mpls { paths, mtu: mtu.unwrap_or(u16::MAX) })
            }
            Tunnel::Ip(IpTunnel { encapsulation, local, remote, interface, receive, mtu }) => {
                let interface = interface.as_ref().map(|name| self.interface_id(name)).transpose()?;
                interface.into_iter().for_each(|interface| self.count_interface(interface, Use::by(owner), add));
                remote.filter(|_| !only_receives(tunnel)).map(|destination| {
                    let (encapsulation, source, assignment, mtu) =
                        (*encapsulation, *local, *receive, mtu.unwrap_or(u16::MAX));
                    lsr_fib::Tunnel::Ip(lsr_fib::IpTunnel {
                        encapsulation,
                        source,
                        destination,
                        interface,
                        assignment,
                        mtu,
                    })
                })
            }
        };
        self.tunnels.count(id, Use::PROTOCOL, add);
        Ok(head)
    }

    /// Each `local` that IP tunnels have, in order, with one of those tunnels.
    pub fn tunnel_ends(&self) -> impl Iterator<Item = (IpAddr, &Name)> {
        let next =
            |&&(local, _): &&_| self.local_ends.range((Bound::Excluded((local, u32::MAX)), Bound::Unbounded)).next();
        std::iter::successors(self.local_ends.first(), next).map(|&(local, id)| (local, &self.tunnels[id].key))
    }

    /// The tunnels that are one on the wire.
    pub(crate) fn received_by(&self, outer: Outer) -> impl Iterator<Item = (&Name, &IpTunnel)> {
        self.ip_tunnels.range((outer, 0)..=(outer, u32::MAX)).filter_map(|&(_, id)| self.ip_tunnel(id))
    }

    fn ip_tunnel(&self, id: u32) -> Option<(&Name, &IpTunnel)> {
        let record = &self.tunnels[id];
        if let Some((_, Tunnel::Ip(tunnel))) = &record.value { Some((&record.key, tunnel)) } else { None }
    }

    pub(crate) fn install_terminations(&mut self) {
        for (outer, key) in std::mem::take(&mut self.touched.terminations) {
            let termination = self.received_by(outer).next().map(|(_, tunnel)| {
                let interface = tunnel.interface.as_ref().and_then(|name| self.interfaces.id(name));
                Termination { assignment: tunnel.receive, interface: interface.map(|id| InterfaceId(id as u16)) }
            });
            self.fib.set_termination(key, termination);
        }
    }
}
