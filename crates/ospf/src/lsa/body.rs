//! The bodies of router, network, summary and external LSAs (appendix A.4).

use bytes::{Buf, BufMut};
use lsr_model::ospf::{ExternalLsa, LsaBody, NetworkLsa, RouterLink, RouterLinkKind, RouterLsa, SummaryLsa};

use super::{ASBR_SUMMARY, EXTERNAL, Lsa, MAX_BODY, NETWORK, ROUTER, SUMMARY, get_address, get_all, te};
use crate::problem::Problem;

/// The metric of a summary or external route that is withdrawn.
pub(crate) const LS_INFINITY: u32 = 0xff_ffff;
pub(crate) const MAX_ROUTER_LINKS: usize = (MAX_BODY - 4) / 12;
const AREA_BORDER: u8 = 1;
const AS_BOUNDARY: u8 = 2;

pub(crate) fn describe(lsa: &Lsa) -> LsaBody {
    let (key, body) = (lsa.header.key, &*lsa.body);
    let read = match key.kind {
        ROUTER => router(body).map(LsaBody::Router),
        NETWORK => network(body).map(LsaBody::Network),
        SUMMARY | ASBR_SUMMARY => summary(body).map(LsaBody::Summary),
        EXTERNAL => external(body).map(LsaBody::External),
        _ if te::is_te(key) => te::read(key, body).map(LsaBody::Te),
        _ => Err(Problem::LsaType),
    };
    read.unwrap_or_else(|_| LsaBody::Unread(body.iter().map(|byte| format!("{byte:02x}")).collect()))
}

pub(crate) fn router(mut body: &[u8]) -> Result<RouterLsa, Problem> {
    use RouterLinkKind::{PointToPoint, Stub, Transit, Virtual};
    let [flags, _] = body.try_get_u16()?.to_be_bytes();
    let mut links = Vec::new();
    for _ in 0..body.try_get_u16()? {
        let (id, data) = (get_address(&mut body)?, get_address(&mut body)?);
        let (kind, tos_metrics, metric) = (body.try_get_u8()?, body.try_get_u8()?, body.try_get_u16()?);
        body.split_off(..4 * usize::from(tos_metrics)).ok_or(Problem::Malformed)?;
        if let Some(kind) = [PointToPoint, Transit, Stub, Virtual].into_iter().find(|known| *known as u8 == kind) {
            links.push(RouterLink { kind, id, data, metric });
        }
    }
    Ok(RouterLsa { area_border: flags & AREA_BORDER != 0, as_boundary: flags & AS_BOUNDARY != 0, links })
}

/// There are at most [`MAX_ROUTER_LINKS`].
pub(crate) fn write_router(links: &[RouterLink]) -> Vec<u8> {
    let mut body = vec![0, 0];
    body.put_u16(links.len() as u16);
    for link in links {
        body.put_u32(link.id.into());
        body.put_u32(link.data.into());
        body.put_slice(&[link.kind as u8, 0]);
        body.put_u16(link.metric);
    }
    body
}

pub(crate) fn network(mut body: &[u8]) -> Result<NetworkLsa, Problem> {
    Ok(NetworkLsa { mask: get_address(&mut body)?, routers: get_all(body, get_address)? })
}

pub(crate) fn write_network(lsa: &NetworkLsa) -> Vec<u8> {
    [&lsa.mask].into_iter().chain(&lsa.routers).flat_map(|address| address.octets()).collect()
}

pub(crate) fn summary(mut body: &[u8]) -> Result<SummaryLsa, Problem> {
    Ok(SummaryLsa { mask: get_address(&mut body)?, metric: body.try_get_u32()? & LS_INFINITY })
}

pub(crate) fn external(mut body: &[u8]) -> Result<ExternalLsa, Problem> {
    let (mask, metric) = (get_address(&mut body)?, body.try_get_u32()?);
    Ok(ExternalLsa {
        mask,
        metric: metric & LS_INFINITY,
        type_2: metric >> 31 == 1,
        forwarding_address: Some(get_address(&mut body)?).filter(|address| !address.is_unspecified()),
        tag: body.try_get_u32()?,
    })
}
