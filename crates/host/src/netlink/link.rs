//! Links and their addresses.

use std::io;

use ipnet::IpNet;
use lsr_model::Mac;

use super::message::{attributes, family, octets, u32_at};
use super::{Message, Netlink, Request};

pub(crate) struct Link {
    pub(crate) index: u32,
    /// It exists, is up and has a carrier.
    pub(crate) carrier: bool,
    pub(crate) group: u32,
}

impl Link {
    pub(crate) fn parse(message: &Message) -> Option<Self> {
        let (header, rest) = message.body.split_first_chunk::<16>()?;
        // A bridge tells of its ports in the same messages, under its own family.
        if !matches!(message.kind, libc::RTM_NEWLINK | libc::RTM_DELLINK) || header[0] != 0 {
            return None;
        }
        let running = (libc::IFF_UP | libc::IFF_LOWER_UP) as u32;
        let group = attributes(rest).find(|&(kind, _)| kind == libc::IFLA_GROUP);
        Some(Self {
            index: u32_at(header, 4)?,
            carrier: message.kind == libc::RTM_NEWLINK && u32_at(header, 8)? & running == running,
            group: group.and_then(|(_, value)| u32_at(value, 0)).unwrap_or_default(),
        })
    }
}

pub(crate) fn query(netlink: &mut Netlink, name: &str) -> io::Result<Link> {
    fetch_one(netlink, request(libc::RTM_GETLINK, 0, 0, 0).text(libc::IFLA_IFNAME, name))
}

pub(crate) fn query_index(netlink: &mut Netlink, index: u32) -> io::Result<Link> {
    fetch_one(netlink, request(libc::RTM_GETLINK, 0, index, 0))
}

fn fetch_one(netlink: &mut Netlink, request: Request) -> io::Result<Link> {
    let mut link = None;
    netlink.fetch(request, |message| link = Link::parse(&message))?;
    link.ok_or(io::ErrorKind::InvalidData.into())
}

/// Every link. This waits for the kernel's configuration lock, and so for the end of a change that has been
/// announced but whose routes or neighbors are still being flushed.
pub(crate) fn all(netlink: &mut Netlink) -> io::Result<Vec<Link>> {
    let mut links = Vec::new();
    netlink.fetch(request(libc::RTM_GETLINK, libc::NLM_F_DUMP, 0, 0), |message| links.extend(Link::parse(&message)))?;
    Ok(links)
}

pub(crate) fn set_mac(index: u32, mac: Mac) -> Request {
    request(libc::RTM_NEWLINK, 0, index, 0).attribute(libc::IFLA_ADDRESS, &mac.0)
}

pub(crate) fn set_mtu(index: u32, mtu: u16) -> Request {
    request(libc::RTM_NEWLINK, 0, index, 0).attribute(libc::IFLA_MTU, &u32::from(mtu).to_ne_bytes())
}

pub(crate) fn set_up(index: u32) -> Request {
    request(libc::RTM_NEWLINK, 0, index, libc::IFF_UP)
}

pub(crate) fn delete(index: u32) -> Request {
    request(libc::RTM_DELLINK, 0, index, 0)
}

pub(crate) fn set_group(index: u32, group: u32) -> Request {
    request(libc::RTM_NEWLINK, 0, index, 0).attribute(libc::IFLA_GROUP, &group.to_ne_bytes())
}

pub(crate) fn delete_group(group: u32) -> Request {
    request(libc::RTM_DELLINK, 0, 0, 0).attribute(libc::IFLA_GROUP, &group.to_ne_bytes())
}

fn request(kind: u16, flags: i32, index: u32, raise: i32) -> Request {
    Request::new(kind, flags, &[&[0; 4], &index.to_ne_bytes(), &raise.to_ne_bytes(), &raise.to_ne_bytes()])
}

pub(crate) fn add_address(index: u32, address: IpNet, label: Option<&str>) -> Request {
    address_request(libc::RTM_NEWADDR, libc::NLM_F_CREATE | libc::NLM_F_EXCL, index, address, label)
}

/// With a label, removes only an address that has it.
pub(crate) fn remove_address(index: u32, address: IpNet, label: Option<&str>) -> Request {
    address_request(libc::RTM_DELADDR, 0, index, address, label)
}

fn address_request(kind: u16, flags: i32, index: u32, address: IpNet, label: Option<&str>) -> Request {
    let own_flags = if address.addr().is_ipv6() { libc::IFA_F_NODAD as u8 } else { 0 };
    let header = [family(address.addr()), address.prefix_len(), own_flags, libc::RT_SCOPE_UNIVERSE];
    let request = Request::new(kind, flags, &[&header, &index.to_ne_bytes()])
        .attribute(libc::IFA_LOCAL, &octets(address.addr()))
        .attribute(libc::IFA_ADDRESS, &octets(address.addr()));
    label.into_iter().fold(request, |request, label| request.text(libc::IFA_LABEL, label))
}
