//! From a message to its objects, in the order of RFC 3209 section 3.

use bytes::BufMut;

use super::*;

pub(super) const INTSERV: u8 = 2;

impl Message {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Path(_) => Kind::PATH,
            Self::Resv(_) => Kind::RESV,
            Self::PathErr(_) => Kind::PATH_ERR,
            Self::ResvErr(_) => Kind::RESV_ERR,
            Self::PathTear(_) => Kind::PATH_TEAR,
            Self::ResvTear(_) => Kind::RESV_TEAR,
        }
    }

    /// What follows the common header and the objects that concern one hop only.
    pub(crate) fn objects(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(256);
        let out = &mut bytes;
        match self {
            Self::Path(path) => put_path(out, path),
            Self::Resv(resv) => put_resv(out, resv),
            Self::PathErr(error) => {
                error.id.session.put(out);
                error.hop.into_iter().for_each(|hop| hop.put(out));
                error.error.put(out);
                put_explicit(out, error.explicit.as_deref());
                put_carried(out, &error.carried);
                put_sender(out, error.id.sender, error.tspec.as_ref(), None);
            }
            Self::ResvErr(error) => {
                error.session.put(out);
                error.hop.put(out);
                error.error.put(out);
                put_carried(out, &error.carried);
                put_filters(out, error.style, error.flowspec.as_ref(), &error.senders);
            }
            Self::PathTear(tear) => {
                tear.id.session.put(out);
                tear.hop.put(out);
                put_carried(out, &tear.carried);
                put_sender(out, tear.id.sender, tear.tspec.as_ref(), tear.adspec.as_ref());
            }
            Self::ResvTear(tear) => {
                tear.session.put(out);
                tear.hop.put(out);
                put_carried(out, &tear.carried);
                put_filters(out, tear.style, tear.flowspec.as_ref(), &tear.senders);
            }
        }
        bytes
    }
}

fn put_path(out: &mut Vec<u8>, path: &Path) {
    path.id.session.put(out);
    path.hop.put(out);
    put_word(out, class::TIME_VALUES, 1, path.refresh_ms);
    put_explicit(out, path.explicit.as_deref());
    path.request.put(out);
    path.attribute.iter().for_each(|attribute| attribute.put(out));
    put_interface_id(out, path.interface_id);
    put_carried(out, &path.carried);
    put_sender(out, path.id.sender, Some(&path.tspec), path.adspec.as_ref());
    put_record(out, path.record.as_deref());
}

fn put_resv(out: &mut Vec<u8>, resv: &Resv) {
    resv.session.put(out);
    resv.hop.put(out);
    put_word(out, class::TIME_VALUES, 1, resv.refresh_ms);
    put_interface_id(out, resv.interface_id);
    put_carried(out, &resv.carried);
    put_word(out, class::STYLE, 1, resv.style as u32);
    let mut in_force = None;
    for flow in &resv.flows {
        if in_force.replace(&flow.flowspec) != Some(&flow.flowspec) {
            put_intserv(out, class::FLOWSPEC, &flow.flowspec.0);
        }
        flow.sender.put(out, class::FILTER_SPEC);
        put_word(out, class::LABEL, flow.label.c_type(), flow.label.value);
        put_record(out, flow.record.as_deref());
    }
}

fn put_word(out: &mut Vec<u8>, class: u8, c_type: u8, word: u32) {
    put_object(out, class, c_type, |out| out.put_u32(word));
}

fn put_intserv(out: &mut Vec<u8>, class: u8, body: &[u8]) {
    put_object(out, class, INTSERV, |out| out.put_slice(body));
}

fn put_sender(out: &mut Vec<u8>, sender: Sender, tspec: Option<&TrafficSpec>, adspec: Option<&Adspec>) {
    sender.put(out, class::SENDER_TEMPLATE);
    tspec.into_iter().for_each(|tspec| put_intserv(out, class::SENDER_TSPEC, &tspec.0));
    adspec.into_iter().for_each(|adspec| put_intserv(out, class::ADSPEC, &adspec.0));
}

fn put_filters(out: &mut Vec<u8>, style: Style, flowspec: Option<&TrafficSpec>, senders: &[Sender]) {
    put_word(out, class::STYLE, 1, style as u32);
    flowspec.into_iter().for_each(|flowspec| put_intserv(out, class::FLOWSPEC, &flowspec.0));
    senders.iter().for_each(|sender| sender.put(out, class::FILTER_SPEC));
}

fn put_explicit(out: &mut Vec<u8>, route: Option<&[Explicit]>) {
    if let Some(route) = route {
        put_object(out, class::EXPLICIT_ROUTE, 1, |out| route.iter().for_each(|hop| hop.put(out)));
    }
}

fn put_record(out: &mut Vec<u8>, route: Option<&[Recorded]>) {
    if let Some(route) = route {
        put_object(out, class::RECORD_ROUTE, 1, |out| route.iter().for_each(|hop| hop.put(out)));
    }
}

fn put_interface_id(out: &mut Vec<u8>, interface: Option<Unnumbered>) {
    if let Some(interface) = interface {
        put_object(out, class::LSP_TUNNEL_INTERFACE_ID, 1, |out| interface.put(out));
    }
}

fn put_carried(out: &mut Vec<u8>, objects: &[Carried]) {
    for object in objects {
        put_object(out, object.class, object.c_type, |out| out.put_slice(&object.body));
    }
}
