//! This router's interfaces as TE links. The IGP knows where each leads, and signaling what is reserved on it.

use std::{array, ops::Range};

use lsr_model::{
    Name,
    te::{Bandwidths, TeLink, TeLinkKey, TeSource},
};

use crate::Database;

/// The `id`s of this router's forwarding adjacencies. Lower ones are its interfaces', and OSPF carries 24 bits.
pub const ADJACENCY_IDS: Range<u32> = 1 << 16..1 << 24;

#[derive(Debug, Default)]
pub(crate) struct LocalInterface {
    link: Option<TeLinkKey>,
    reserved: Bandwidths,
}

impl Database {
    /// Says where an interface leads, or that it leads nowhere now. The link's unreserved and largest LSP
    /// bandwidths are filled in here.
    pub fn set_interface_link(&mut self, name: &Name, link: Option<TeLink>) {
        let interface = self.interfaces.entry(name.clone()).or_default();
        let (key, reserved) = (link.as_ref().map(TeLink::key), interface.reserved);
        if let Some(old) = std::mem::replace(&mut interface.link, key).filter(|old| Some(*old) != key) {
            self.remove(TeSource::Local, old);
        }
        match link.as_ref().and_then(|link| link.local_id) {
            Some(_) => self.unnumbered.insert(name.clone()),
            None => self.unnumbered.remove(name),
        };
        let Some(mut link) = link else {
            if reserved == Bandwidths::default() {
                self.interfaces.remove(name);
            }
            return;
        };
        link.unreserved_bandwidth = array::from_fn(|p| link.reservable_bandwidth.saturating_sub(reserved[p]));
        for descriptor in &mut link.descriptors {
            // RFC 4202 section 2.4.2.
            descriptor.max_lsp_bandwidth = link.unreserved_bandwidth.map(|free| free.min(link.bandwidth));
        }
        self.set(TeSource::Local, link);
    }

    /// Says what is reserved on an interface: for each priority, by the LSPs that hold at it or a higher one.
    pub fn set_reserved(&mut self, name: &Name, reserved: Bandwidths) {
        self.interfaces.entry(name.clone()).or_default().reserved = reserved;
        self.set_interface_link(name, self.interface_link(name).cloned());
    }

    /// The interfaces whose links have an identifier, by name.
    pub fn unnumbered_interfaces(&self) -> impl Iterator<Item = (&Name, &TeLink)> {
        self.unnumbered.iter().filter_map(|name| Some((name, self.interface_link(name)?)))
    }

    /// The link that an interface is advertised as.
    pub fn interface_link(&self, name: &Name) -> Option<&TeLink> {
        self.get(TeSource::Local, self.interfaces.get(name)?.link?)
    }
}
