//! ARP and neighbor discovery entries.

use std::net::IpAddr;

use lsr_model::Mac;

use super::message::{address, attributes, family, octets, u16_at, u32_at};
use super::{Message, PROTOCOL, Request};

const NDA_PROTOCOL: u16 = 12;
/// The states in which an entry's MAC address can be used.
const USABLE: u16 =
    libc::NUD_PERMANENT | libc::NUD_NOARP | libc::NUD_REACHABLE | libc::NUD_STALE | libc::NUD_DELAY | libc::NUD_PROBE;

pub(crate) struct KernelNeighbor {
    pub(crate) index: u32,
    pub(crate) address: IpAddr,
    /// `None` if the entry is unresolved or was deleted.
    pub(crate) mac: Option<Mac>,
    /// Nothing has confirmed the entry lately.
    pub(crate) stale: bool,
    /// The router added it.
    pub(crate) exported: bool,
}

impl KernelNeighbor {
    pub(crate) fn parse(message: &Message) -> Option<Self> {
        let (header, rest) = message.body.split_first_chunk::<12>()?;
        let value = |wanted| attributes(rest).find_map(|(kind, value)| (kind == wanted).then_some(value));
        let address = address(value(libc::NDA_DST)?)?;
        let state = match message.kind {
            _ if header[0] != family(address) || header[10] & libc::NTF_PROXY != 0 => return None,
            libc::RTM_NEWNEIGH => u16_at(header, 8)?,
            libc::RTM_DELNEIGH => libc::NUD_NONE,
            _ => return None,
        };
        let mac = value(libc::NDA_LLADDR).and_then(|bytes| bytes.try_into().ok()).map(Mac);
        Some(Self {
            index: u32_at(header, 4)?,
            address,
            mac: mac.filter(|_| state & USABLE != 0),
            stale: state == libc::NUD_STALE,
            exported: state == libc::NUD_PERMANENT && value(NDA_PROTOCOL) == Some(&[PROTOCOL]),
        })
    }
}

pub(crate) fn dump() -> Request {
    Request::new(libc::RTM_GETNEIGH, libc::NLM_F_DUMP, &[&[0; 12]])
}

/// Acts as if the kernel had a packet for the neighbor: resolves it, or confirms a stale entry.
pub(crate) fn solicit(index: u32, address: IpAddr) -> Request {
    request(libc::RTM_NEWNEIGH, libc::NLM_F_CREATE, index, address, libc::NUD_NONE, libc::NTF_USE)
}

pub(crate) fn set_permanent(index: u32, address: IpAddr, mac: Mac) -> Request {
    request(libc::RTM_NEWNEIGH, libc::NLM_F_CREATE | libc::NLM_F_REPLACE, index, address, libc::NUD_PERMANENT, 0)
        .attribute(libc::NDA_LLADDR, &mac.0)
        .attribute(NDA_PROTOCOL, &[PROTOCOL])
}

pub(crate) fn delete(index: u32, address: IpAddr) -> Request {
    request(libc::RTM_DELNEIGH, 0, index, address, libc::NUD_NONE, 0)
}

fn request(kind: u16, flags: i32, index: u32, address: IpAddr, state: u16, own_flags: u8) -> Request {
    let header = [&[family(address), 0, 0, 0][..], &index.to_ne_bytes(), &state.to_ne_bytes(), &[own_flags, 0]];
    Request::new(kind, flags, &header).attribute(libc::NDA_DST, &octets(address))
}
