//! From objects, in any order, to a message; and the answer to one that cannot be understood.

use std::net::Ipv4Addr;

use bytes::Buf;

use super::{encode::INTSERV, *};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Rejection {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// Well formed, and to be answered with this error.
    #[error("{0}")]
    Unknown(ErrorCode),
}

impl From<bytes::TryGetError> for Rejection {
    fn from(error: bytes::TryGetError) -> Self {
        Self::Malformed(error.into())
    }
}

/// What a message holds. Of several objects of one class the first counts.
#[derive(Default)]
struct Objects {
    session: Option<Session>,
    hop: Option<Hop>,
    refresh_ms: Option<u32>,
    error: Option<ErrorSpec>,
    style: Option<Style>,
    explicit: Option<Vec<Explicit>>,
    request: Option<LabelRequest>,
    attribute: Option<SessionAttribute>,
    interface_id: Option<Unnumbered>,
    sender: Option<Sender>,
    tspec: Option<TrafficSpec>,
    adspec: Option<Adspec>,
    record: Option<Vec<Recorded>>,
    /// The latest, which holds for the filters that follow it.
    flowspec: Option<TrafficSpec>,
    filters: Vec<Filter>,
    carried: Vec<Carried>,
}

struct Filter {
    flowspec: Option<TrafficSpec>,
    sender: Sender,
    label: Option<LabelValue>,
    record: Option<Vec<Recorded>>,
}

fn first<T>(slot: &mut Option<T>, value: T) {
    slot.get_or_insert(value);
}

fn required<T>(value: Option<T>, class: u8) -> Result<T, Malformed> {
    value.ok_or(Malformed::Missing(class))
}

impl Objects {
    fn add(&mut self, object: Object) -> Result<(), Rejection> {
        use class::*;
        let mut body = object.body;
        match (object.class, object.c_type) {
            (SESSION, LSP_TUNNEL_IPV4) => first(&mut self.session, Session::parse(body)?),
            (RSVP_HOP, IPV4 | IPV4_IF_ID) => first(&mut self.hop, Hop::parse(body)?),
            (TIME_VALUES, 1) => first(&mut self.refresh_ms, body.try_get_u32()?),
            (ERROR_SPEC, IPV4 | IPV4_IF_ID) => first(&mut self.error, ErrorSpec::parse(body)?),
            (STYLE, 1) => {
                let options = body.try_get_u32()? & 0b11111;
                let style = [Style::FixedFilter, Style::SharedExplicit].into_iter().find(|&s| s as u32 == options);
                first(&mut self.style, style.ok_or(Rejection::Unknown(ErrorCode::UNKNOWN_STYLE))?);
            }
            (FLOWSPEC, INTSERV) => self.flowspec = Some(TrafficSpec(body.into())),
            (FILTER_SPEC, LSP_TUNNEL_IPV4) => {
                let flowspec = self.flowspec.clone();
                self.filters.push(Filter { flowspec, sender: Sender::parse(body)?, label: None, record: None });
            }
            (SENDER_TEMPLATE, LSP_TUNNEL_IPV4) => first(&mut self.sender, Sender::parse(body)?),
            (SENDER_TSPEC, INTSERV) => first(&mut self.tspec, TrafficSpec(body.into())),
            (ADSPEC, INTSERV) => first(&mut self.adspec, Adspec(body.into())),
            (LABEL, c_type @ (1 | 2)) => {
                let label = LabelValue { value: body.try_get_u32()?, generalized: c_type == 2 };
                first(&mut required(self.filters.last_mut(), FILTER_SPEC)?.label, label);
            }
            (LABEL_REQUEST, LabelRequest::PLAIN | LabelRequest::GENERALIZED) => {
                first(&mut self.request, LabelRequest::parse(object)?);
            }
            (EXPLICIT_ROUTE, 1) => first(&mut self.explicit, Explicit::parse_all(body)?),
            (RECORD_ROUTE, 1) => {
                let slot = self.filters.last_mut().map_or(&mut self.record, |filter| &mut filter.record);
                first(slot, Recorded::parse_all(body)?);
            }
            (LSP_TUNNEL_INTERFACE_ID, 1) => first(&mut self.interface_id, Unnumbered::parse(body)?),
            (SESSION_ATTRIBUTE, SessionAttribute::WITH_AFFINITIES | SessionAttribute::WITHOUT_AFFINITIES) => {
                first(&mut self.attribute, SessionAttribute::parse(object)?);
            }
            (NULL | INTEGRITY | MESSAGE_ID | MESSAGE_ID_ACK | SCOPE | RESV_CONFIRM | 0b1000_0000..=0b1011_1111, _) => {}
            (class @ (POLICY_DATA | 0b1100_0000..), c_type) => {
                self.carried.push(Carried { class, c_type, body: body.into() });
            }
            (SESSION | RSVP_HOP | TIME_VALUES..=LABEL | LABEL_REQUEST..=RECORD_ROUTE, _) => {
                return Err(Rejection::Unknown(ErrorCode::unknown_c_type(object)));
            }
            _ => return Err(Rejection::Unknown(ErrorCode::unknown_class(object))),
        }
        Ok(())
    }

    fn into_message(self, kind: Kind) -> Result<Message, Malformed> {
        let Self { interface_id, carried, tspec, adspec, explicit, flowspec, filters, .. } = self;
        let session = required(self.session, class::SESSION)?;
        let id = required(self.sender, class::SENDER_TEMPLATE).map(|sender| LspId { session, sender });
        let hop = required(self.hop, class::RSVP_HOP);
        let refresh_ms = required(self.refresh_ms, class::TIME_VALUES);
        let error = required(self.error, class::ERROR_SPEC);
        let style = required(self.style, class::STYLE);
        let senders = filters.iter().map(|filter| filter.sender).collect();
        Ok(match kind {
            Kind::PATH => Message::Path(Box::new(Path {
                id: id?,
                hop: hop?,
                refresh_ms: refresh_ms?,
                explicit,
                request: required(self.request, class::LABEL_REQUEST)?,
                attribute: self.attribute,
                interface_id,
                carried,
                tspec: required(tspec, class::SENDER_TSPEC)?,
                adspec,
                record: self.record,
            })),
            Kind::RESV => {
                required(filters.first(), class::FILTER_SPEC)?;
                let flow = |Filter { flowspec, sender, label, record }| {
                    let (flowspec, label) = (required(flowspec, class::FLOWSPEC)?, required(label, class::LABEL)?);
                    Ok(Flow { flowspec, sender, label, record })
                };
                let flows = filters.into_iter().map(flow).collect::<Result<_, Malformed>>()?;
                let (hop, refresh_ms, style) = (hop?, refresh_ms?, style?);
                Message::Resv(Resv { session, hop, refresh_ms, interface_id, carried, style, flows })
            }
            Kind::PATH_ERR => {
                Message::PathErr(PathErr { id: id?, hop: self.hop, error: error?, explicit, carried, tspec })
            }
            Kind::RESV_ERR => Message::ResvErr(ResvErr {
                session,
                hop: hop?,
                error: error?,
                carried,
                style: style?,
                flowspec,
                senders,
            }),
            Kind::PATH_TEAR => Message::PathTear(PathTear { id: id?, hop: hop?, carried, tspec, adspec }),
            _ => Message::ResvTear(ResvTear { session, hop: hop?, carried, style: style?, flowspec, senders }),
        })
    }
}

/// Decodes a Path, a Resv, or an error or a tear of either.
pub(crate) fn decode(frame: Frame) -> Result<Message, Rejection> {
    let mut objects = Objects::default();
    frame.objects().try_for_each(|object| objects.add(object))?;
    Ok(objects.into_message(frame.kind())?)
}

impl Rejection {
    /// The error message, if one is due, made of the rejected message's own objects.
    pub(crate) fn answer(self, frame: Frame, node: Ipv4Addr, own_address: Ipv4Addr) -> Option<(Kind, Vec<u8>)> {
        let Self::Unknown(code) = self else { return None };
        let (kind, descriptor) = match frame.kind() {
            Kind::PATH => (Kind::PATH_ERR, [class::SENDER_TEMPLATE, class::SENDER_TSPEC].as_slice()),
            Kind::RESV => (Kind::RESV_ERR, [class::STYLE, class::FLOWSPEC, class::FILTER_SPEC].as_slice()),
            _ => return None,
        };
        let mut out = Vec::new();
        frame.find(class::SESSION)?.copy_to(&mut out);
        if kind == Kind::RESV_ERR {
            Hop { address: own_address, handle: 0, interface: None }.put(&mut out);
        }
        ErrorSpec { node, flags: 0, code, interface: None }.put(&mut out);
        descriptor.iter().filter_map(|&class| frame.find(class)).for_each(|object| object.copy_to(&mut out));
        Some((kind, out))
    }
}
