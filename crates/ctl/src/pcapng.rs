//! Captured frames as pcapng (draft-ietf-opsawg-pcapng), in little-endian order.

use lsr_model::Name;
use lsr_model::observe::{CapturedFrame, Direction};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const LINKTYPE_ETHERNET: u32 = 1;

const OPT_COMMENT: u16 = 1;
const SHB_USERAPPL: u16 = 4;
const IF_NAME: u16 = 2;
const EPB_FLAGS: u16 = 2;
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

pub(crate) struct Pcapng {
    pending: Vec<u8>,
    /// Those described so far. A packet names its interface by the index here.
    interfaces: Vec<Option<Name>>,
}

impl Pcapng {
    pub(crate) fn new() -> Self {
        let mut file = Self { pending: Vec::new(), interfaces: Vec::new() };
        let (version, unknown_length) = (1, u32::MAX);
        let application = concat!("lsrctl ", env!("CARGO_PKG_VERSION")).as_bytes();
        file.block(
            SECTION_HEADER,
            &[BYTE_ORDER_MAGIC, version, unknown_length, unknown_length],
            &[],
            &[(SHB_USERAPPL, application)],
        );
        // Readers refuse a file without an interface, so even an empty one has that of frames that belong to none.
        file.index_of(None);
        file
    }

    pub(crate) fn add(&mut self, captured: &CapturedFrame) {
        let CapturedFrame { time_us, interface, direction, reason, length, frame } = captured;
        let fields = [
            self.index_of(interface.as_ref()),
            (time_us >> 32) as u32,
            *time_us as u32,
            frame.0.len() as u32,
            *length as u32,
        ];
        let flags = match direction {
            Direction::In => INBOUND,
            Direction::Out => OUTBOUND,
            Direction::Drop => 0,
        };
        let comment = reason.map(|reason| format!("dropped: {reason}")).unwrap_or_default();
        self.block(
            ENHANCED_PACKET,
            &fields,
            &frame.0,
            &[(EPB_FLAGS, &flags.to_le_bytes()), (OPT_COMMENT, comment.as_bytes())],
        );
    }

    /// The bytes that are not yet written.
    pub(crate) fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.pending)
    }

    fn index_of(&mut self, interface: Option<&Name>) -> u32 {
        let index = self.interfaces.iter().position(|known| known.as_ref() == interface).unwrap_or_else(|| {
            let (name, no_snaplen) = (interface.map_or("(none)", Name::as_str), 0);
            self.block(INTERFACE_DESCRIPTION, &[LINKTYPE_ETHERNET, no_snaplen], &[], &[(IF_NAME, name.as_bytes())]);
            self.interfaces.push(interface.cloned());
            self.interfaces.len() - 1
        });
        index as u32
    }

    fn block(&mut self, kind: u32, fields: &[u32], data: &[u8], options: &[(u16, &[u8])]) {
        let padded = |body: &mut Vec<u8>, bytes: &[u8]| {
            body.extend(bytes);
            body.resize(body.len().next_multiple_of(4), 0);
        };
        let mut body: Vec<u8> = fields.iter().flat_map(|field| field.to_le_bytes()).collect();
        padded(&mut body, data);
        for (code, value) in options.iter().filter(|(_, value)| !value.is_empty()) {
            body.extend([code.to_le_bytes(), (value.len() as u16).to_le_bytes()].as_flattened());
            padded(&mut body, value);
        }
        let end_of_options = [0; 4];
        let length = (body.len() as u32 + 16).to_le_bytes();
        self.pending.extend([&kind.to_le_bytes(), &length, &body[..], &end_of_options, &length].concat());
    }
}
