//! Interfaces, their links, and the routes that their addresses imply.

use std::collections::BTreeMap;

use ipnet::IpNet;
use lsr_fib::{InterfaceId, PortId};
use lsr_model::api::Result;
use lsr_model::{Change, Interface, Label, LabelSpace, Mac, Name, NextHop, Owner, Path, Route, Space, is_link_local};

use crate::Rib;
use crate::registry::Use;

#[derive(Clone, Copy)]
pub struct InterfaceRef<'a> {
    /// It stays the same for as long as the interface is there.
    pub id: InterfaceId,
    pub name: &'a Name,
    pub interface: &'a Interface,
    pub port: PortId,
    /// The configured one, or the device's.
    pub mac: Mac,
    pub up: bool,
}

impl Rib {
    pub fn interface(&self, name: &Name) -> Option<InterfaceRef<'_>> {
        self.interface_by_id(InterfaceId(self.interfaces.id(name)? as u16))
    }

    pub fn interface_by_id(&self, id: InterfaceId) -> Option<InterfaceRef<'_>> {
        let installed = self.fib.tables().interface(id)?;
        let record = &self.interfaces[id.0.into()];
        let (port, mac, up) = (installed.port, installed.mac, installed.up);
        Some(InterfaceRef { id, name: &record.key, interface: record.value.as_ref()?, port, mac, up })
    }

    /// By name.
    pub fn interfaces(&self) -> impl Iterator<Item = InterfaceRef<'_>> {
        self.interfaces.iter().filter_map(|(id, _)| self.interface_by_id(InterfaceId(id as u16)))
    }

    /// Takes the link of every interface on `device` up or down. The work does not grow with the
    /// number of labels or routes.
    pub fn set_link(&mut self, device: &str, up: bool) {
        let Some(port) = self.ports.iter().position(|port| port.device == device) else { return };
        self.ports[port].link_up = up;
        let on_port = self.fib.tables().interfaces().filter(|(_, interface)| interface.port.index() == port);
        for (id, interface) in on_port.map(|(id, interface)| (id, interface.clone())).collect::<Vec<_>>() {
            self.fib.set_interface(id, Some(lsr_fib::Interface { up, ..interface }));
        }
        // Only a full routing table refuses, and then the subnet stays without a route.
        let _ = self.install_connected_routes();
    }

    pub(crate) fn replace_interface(&mut self, name: Name, interface: Option<Interface>) -> Result<Change> {
        let id = self.interface_id(&name)?;
        let installed = interface.as_ref().map(|interface| self.compile_interface(&name, interface)).transpose()?;
        let spaces = |interface: &lsr_fib::Interface| [interface.downstream, interface.lan];
        for (spaces, add) in
            [(installed.as_ref().map(spaces), true), (self.fib.tables().interface(id).map(spaces), false)]
        {
            // The `lan:` space, in turn, keeps the interface's id.
            spaces.into_iter().flatten().for_each(|space| self.count_space(space, Use::PROTOCOL, add));
        }
        self.fib.set_interface(id, installed);
        self.touched.interfaces = true;
        self.touched.interface_uses.insert(id.0.into());
        Ok(match std::mem::replace(&mut self.interfaces[id.0.into()].value, interface) {
            Some(old) => Change::SetInterface(name, Box::new(old)),
            None => Change::DeleteInterface(name),
        })
    }

    fn compile_interface(&mut self, name: &Name, interface: &Interface) -> Result<lsr_fib::Interface> {
        let downstream = match interface.label_space {
            LabelSpace::Platform => Space::Platform,
            LabelSpace::Interface => Space::Interface(name.clone()),
        };
        let (downstream, lan) = (self.space_id(&downstream)?, self.space_id(&Space::Lan(name.clone()))?);
        let index =
            self.ports.iter().position(|port| port.device == interface.device_name()).unwrap_or(self.ports.len());
        let port = self.ports.get(index);
        Ok(lsr_fib::Interface {
            name: name.clone(),
            port: PortId(index as u16),
            vlan: interface.vlan.unwrap_or(0),
            mac: interface.mac.or(port.map(|port| port.mac)).unwrap_or_default(),
            addresses: interface.addresses.clone(),
            mtu: interface.mtu,
            mpls_mtu: interface.labeled_mtu(),
            mpls: interface.mpls,
            host: interface.host,
            up: port.is_some_and(|port| port.link_up),
            downstream,
            lan,
            context_label: interface.own_context_label().ok().flatten().map(Label::get),
        })
    }

    /// Our own addresses always have a route; a subnet has one while its link is up.
    pub(crate) fn install_connected_routes(&mut self) -> Result<()> {
        let mut wanted = BTreeMap::new();
        wanted.extend(self.globals.router_id.map(|address| (IpNet::from(address), NextHop::Local)));
        for InterfaceRef { name, interface, up, .. } in self.interfaces() {
            for address in interface.addresses.iter().filter(|net| !is_link_local(net.addr())) {
                if up {
                    wanted.entry(address.trunc()).or_insert_with(|| NextHop::Attached { interface: name.clone() });
                }
                wanted.insert(address.addr().into(), NextHop::Local);
            }
        }
        for prefix in std::mem::replace(&mut self.connected, wanted.keys().copied().collect()) {
            if !wanted.contains_key(&prefix) {
                self.replace_route(Owner::Connected, prefix, None)?;
            }
        }
        for (prefix, next_hop) in wanted {
            let route = Route::new(prefix, [Path::new(next_hop, [])]);
            if self.route(prefix, Owner::Connected).is_none_or(|old| *old.route != route) {
                self.replace_route(Owner::Connected, prefix, Some(route))?;
            }
        }
        Ok(())
    }
}
