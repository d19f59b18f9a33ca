//! The five kinds of packet (appendix A.3).

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use crate::{
    lsa::{Header, Lsa, LsaKey, get_address, get_all},
    problem::Problem,
};

const VERSION: u8 = 2;
pub(crate) const HEADER_SIZE: usize = 24;
pub(crate) const REQUEST_SIZE: usize = 12;

/// The option of an area that carries external routes.
pub(crate) const OPTION_E: u8 = 0x02;
/// The option of a router that takes opaque LSAs.
pub(crate) const OPTION_O: u8 = 0x40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Packet {
    Hello(Hello),
    Description(Description),
    Request(Vec<LsaKey>),
    Update(Vec<Lsa>),
    Acknowledgment(Vec<Header>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub(crate) mask: Ipv4Addr,
    pub(crate) hello_interval: u16,
    pub(crate) options: u8,
    pub(crate) priority: u8,
    pub(crate) dead_interval: u32,
    pub(crate) elected: Elected,
    pub(crate) neighbors: Vec<Ipv4Addr>,
}

/// The addresses of a LAN's designated router and its backup.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Elected {
    pub(crate) dr: Option<Ipv4Addr>,
    pub(crate) backup: Option<Ipv4Addr>,
}

/// A Database Description packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Description {
    pub(crate) mtu: u16,
    pub(crate) step: Step,
    pub(crate) headers: Vec<Header>,
}

/// Where a description stands in an exchange. Two with the same are duplicates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub(crate) options: u8,
    pub(crate) init: bool,
    pub(crate) more: bool,
    pub(crate) master: bool,
    pub(crate) sequence: u32,
}

/// A packet whose header has been read, and nothing else: it is not authenticated yet.
pub(crate) struct Envelope<'a> {
    pub(crate) router_id: Ipv4Addr,
    pub(crate) area: Ipv4Addr,
    /// The packet as far as its length says.
    pub(crate) bytes: &'a [u8],
    /// What follows: a digest, or link-local signaling.
    pub(crate) trailer: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub(crate) fn new(payload: &'a [u8]) -> Result<Self, Problem> {
        let mut header = payload;
        let [version, _] = header.try_get_u16()?.to_be_bytes();
        let length = usize::from(header.try_get_u16()?);
        let (bytes, trailer) = payload.split_at_checked(length).ok_or(Problem::Malformed)?;
        if version != VERSION || length < HEADER_SIZE {
            return Err(Problem::Malformed);
        }
        Ok(Self { router_id: get_address(&mut header)?, area: get_address(&mut header)?, bytes, trailer })
    }

    pub(crate) fn open(&self) -> Result<Packet, Problem> {
        let mut body = &self.bytes[HEADER_SIZE..];
        let elected = |body: &mut &[u8]| get_address(body).map(|address| Some(address).filter(|a| !a.is_unspecified()));
        Ok(match self.bytes[1] {
            1 => Packet::Hello(Hello {
                mask: get_address(&mut body)?,
                hello_interval: body.try_get_u16()?,
                options: body.try_get_u8()?,
                priority: body.try_get_u8()?,
                dead_interval: body.try_get_u32()?,
                elected: Elected { dr: elected(&mut body)?, backup: elected(&mut body)? },
                neighbors: get_all(body, get_address)?,
            }),
            2 => {
                let (mtu, options, flags) = (body.try_get_u16()?, body.try_get_u8()?, body.try_get_u8()?);
                let [init, more, master] = [4, 2, 1].map(|bit| flags & bit != 0);
                let step = Step { options, init, more, master, sequence: body.try_get_u32()? };
                Packet::Description(Description { mtu, step, headers: get_all(body, Header::get)? })
            }
            3 => Packet::Request(get_all(body, |bytes| {
                let kind = u8::try_from(bytes.try_get_u32()?).map_err(|_| Problem::Malformed)?;
                let id = get_address(bytes)?;
                Ok(LsaKey::new(kind, get_address(bytes)?, id))
            })?),
            4 => Packet::Update((0..body.try_get_u32()?).map(|_| Lsa::get(&mut body)).collect::<Result<_, _>>()?),
            5 => Packet::Acknowledgment(get_all(body, Header::get)?),
            _ => return Err(Problem::Malformed),
        })
    }
}

impl Packet {
    /// Leaves the checksum and the authentication fields zero.
    pub(crate) fn write(&self, router_id: Ipv4Addr, area: Ipv4Addr) -> Vec<u8> {
        let mut out = vec![VERSION, 0, 0, 0];
        out.put_u32(router_id.into());
        out.put_u32(area.into());
        out.resize(HEADER_SIZE, 0);
        out[1] = self.put_body(&mut out);
        let length = out.len() as u16;
        out[2..4].copy_from_slice(&length.to_be_bytes());
        out
    }

    /// Returns the packet's type.
    fn put_body(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Hello(hello) => {
                out.put_u32(hello.mask.into());
                out.put_u16(hello.hello_interval);
                out.put_slice(&[hello.options, hello.priority]);
                out.put_u32(hello.dead_interval);
                out.put_u32(hello.elected.dr.map_or(0, u32::from));
                out.put_u32(hello.elected.backup.map_or(0, u32::from));
                out.extend(hello.neighbors.iter().flat_map(Ipv4Addr::octets));
                1
            }
            Self::Description(Description { mtu, step, headers }) => {
                out.put_u16(*mtu);
                out.put_u8(step.options);
                out.put_u8(u8::from(step.init) << 2 | u8::from(step.more) << 1 | u8::from(step.master));
                out.put_u32(step.sequence);
                headers.iter().for_each(|header| header.put(out));
                2
            }
            Self::Request(keys) => {
                for key in keys {
                    out.put_u32(key.kind.into());
                    out.put_u32(key.id.into());
                    out.put_u32(key.router.into());
                }
                3
            }
            Self::Update(lsas) => {
                out.put_u32(lsas.len() as u32);
                lsas.iter().for_each(|lsa| lsa.put(out));
                4
            }
            Self::Acknowledgment(headers) => {
                headers.iter().for_each(|header| header.put(out));
                5
            }
        }
    }
}
