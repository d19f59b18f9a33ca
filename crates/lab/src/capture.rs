use std::fs;
use std::time::Duration;

use crate::node::succeeded;
use crate::packet_socket::PacketSocket;
use crate::{End, Node};

/// The display filter for what tshark holds against a frame. It also checks the TCP segment that an ICMP error
/// quotes, which is cut short and cannot be right.
const FAULTS: &str = "_ws.malformed || (_ws.expert.severity == error && !(tcp && (icmp || icmpv6))) \
    || ip.checksum.status == 0 || udp.checksum.status == 0 || gre.checksum.status == 0 \
    || icmp.checksum.status == 0 || icmpv6.checksum.status == 0 || icmp.ext.checksum.status == 0";

/// The frames that have crossed a link, for tshark to judge. The kernel holds some 400,000 between two looks.
///
/// Each use of tshark takes about a second, so ask for several fields at once.
pub struct Capture {
    node: Node,
    sockets: Vec<PacketSocket>,
    frames: Vec<(Duration, Vec<u8>)>,
}

impl Capture {
    /// Listens for arrivals at each end, since what af_packet sends passes no tap on its way out.
    pub(crate) fn new(ends: &[End]) -> Self {
        Self { node: ends[0].node.clone(), sockets: ends.iter().map(PacketSocket::open).collect(), frames: Vec::new() }
    }

    /// Every frame so far, in order.
    pub fn frames(&mut self) -> Vec<&[u8]> {
        self.collect();
        self.frames.iter().map(|(_, frame)| &frame[..]).collect()
    }

    /// Forgets the frames so far.
    pub fn clear(&mut self) {
        self.collect();
        self.frames.clear();
    }

    /// A row for each frame that the display filter selects. Several values of one field are joined by commas.
    #[track_caller]
    pub fn fields(&mut self, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
        let mut arguments = vec!["-Y", filter, "-T", "fields"];
        arguments.extend(fields.iter().flat_map(|field| ["-e", field]));
        self.tshark(&arguments).lines().map(|line| line.split('\t').map(String::from).collect()).collect()
    }

    /// How many frames the display filter selects.
    #[track_caller]
    pub fn count(&mut self, filter: &str) -> usize {
        self.fields(filter, &["frame.number"]).len()
    }

    /// Asserts that there are frames, and that none is malformed or has a wrong checksum.
    #[track_caller]
    pub fn assert_well_formed(&mut self) {
        let faulty = self.tshark(&["-Y", FAULTS, "-V"]);
        assert!(!self.frames.is_empty(), "nothing was captured");
        assert!(faulty.is_empty(), "tshark finds fault:\n{}", faulty.lines().take(300).collect::<Vec<_>>().join("\n"));
    }

    /// Runs tshark on the frames so far, with checksums verified.
    #[track_caller]
    pub fn tshark(&mut self, arguments: &[&str]) -> String {
        self.collect();
        let file = tempfile::NamedTempFile::new_in(self.node.path("")).expect("a capture file");
        fs::write(&file, self.pcap()).expect("writing the capture");
        let mut tshark = self.node.command("tshark");
        tshark.args(["-n", "-r"]).arg(file.path());
        for protocol in ["ip", "udp", "tcp"] {
            tshark.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
        }
        succeeded("tshark", &tshark.args(arguments).output().expect("setpriv, of the package util-linux"))
    }

    fn collect(&mut self) {
        self.frames.extend(self.sockets.iter().flat_map(|socket| std::iter::from_fn(|| socket.take())));
        self.frames.sort_by_key(|&(time, _)| time);
    }

    fn pcap(&self) -> Vec<u8> {
        let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
        // Nanoseconds, version 2.4, no time zone, the snapshot length, Ethernet.
        let mut file = words(&[0xA1B2_3C4D, 0x0004_0002, 0, 0, 65_535, 1]);
        for (time, frame) in &self.frames {
            file.extend(words(&[time.as_secs() as u32, time.subsec_nanos(), frame.len() as u32, frame.len() as u32]));
            file.extend(frame);
        }
        file
    }
}
