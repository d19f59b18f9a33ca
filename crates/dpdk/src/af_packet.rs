//! What the af_packet driver leaves undone, done on its sockets.
//!
//! The driver has no receive interrupt, no address filters and, before 24.11, no count of the frames that the
//! kernel dropped. Its sockets have all three, but it does not hand them out, so they are looked up.

use std::{
    ffi::{CString, c_int},
    fs, io,
    mem::{self, offset_of},
    os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd},
    ptr,
    sync::Arc,
    thread,
};

use crate::{DeviceSpec, Error};

/// Bytes of a ring slot in front of a received frame.
const SLOT_HEADER: usize = 66;
const DEFAULT_SLOT: usize = 2048;
/// Both rings together stay under the usual limit on locked memory, 8 MiB.
const RING_BYTES: usize = 3 << 20;
const MOST_SLOTS: usize = 1024;
const PACKET_IGNORE_OUTGOING: c_int = 23;

/// Sizes the rings for frames of `frame` bytes, unless the user has. Returns the size of a slot.
pub(crate) fn size_rings(spec: &mut DeviceSpec, frame: usize) -> usize {
    if ["framesz", "blocksz"].iter().all(|key| spec.argument(key).is_none()) {
        // SAFETY: the call has no preconditions.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let fits = frame <= largest_frame(DEFAULT_SLOT);
        let slot = if fits { DEFAULT_SLOT } else { (frame + SLOT_HEADER + 1).next_multiple_of(page) };
        spec.add_argument("framesz", slot);
        spec.add_argument("blocksz", slot.max(page));
        if spec.argument("framecnt").is_none() {
            spec.add_argument("framecnt", MOST_SLOTS.min(RING_BYTES / slot));
        }
    }
    spec.argument("framesz").and_then(|size| size.parse().ok()).unwrap_or(DEFAULT_SLOT)
}

/// The kernel cuts a longer frame to fill the slot, so a frame that fills it counts as too long.
pub(crate) fn largest_frame(slot: usize) -> usize {
    slot.saturating_sub(SLOT_HEADER + 1)
}

/// The driver's sockets, one for each queue.
pub(crate) struct Sockets {
    interface: c_int,
    pub(crate) queues: Vec<Arc<OwnedFd>>,
    dropped: u64,
}

impl Sockets {
    /// Runs `probe`, which creates the device, and finds the sockets that it opened.
    pub(crate) fn opened_by(
        spec: &DeviceSpec,
        probe: impl FnOnce() -> Result<(), Error> + Send,
    ) -> Result<Self, Error> {
        let interface = check_interface(spec)?;
        let before = bound_to(interface);
        if spec.argument("qpairs").is_none_or(|count| count == "1") { without_fanout(probe) } else { probe() }?;
        let new = bound_to(interface).into_iter().filter(|socket| !before.contains(socket));
        let queues: Vec<_> = new.filter_map(duplicate).map(Arc::new).collect();
        for socket in &queues {
            // What the kernel itself sends on the interface is not for us. Old kernels lack the option.
            let _ = set_option(socket, PACKET_IGNORE_OUTGOING, &1);
        }
        Ok(Self { interface, queues, dropped: 0 })
    }

    /// Receives frames for `mac`, or all multicast without one, for as long as the sockets are open.
    pub(crate) fn join(&self, mac: Option<[u8; 6]>) -> io::Result<()> {
        let mr_type = if mac.is_some() { libc::PACKET_MR_UNICAST } else { libc::PACKET_MR_ALLMULTI } as u16;
        let mut request = libc::packet_mreq { mr_ifindex: self.interface, mr_type, mr_alen: 6, mr_address: [0; 8] };
        request.mr_address[..6].copy_from_slice(&mac.unwrap_or_default());
        set_option(self.queues.first().ok_or(io::ErrorKind::NotFound)?, libc::PACKET_ADD_MEMBERSHIP, &request)
    }

    /// Frames that found a ring full, less those that the driver has counted: reading resets the kernel's count.
    pub(crate) fn dropped(&mut self) -> u64 {
        for socket in &self.queues {
            let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
            let (value, mut size) = (ptr::from_mut(&mut counts).cast(), size_of_val(&counts) as u32);
            // SAFETY: `value` points to `size` writable bytes.
            unsafe {
                libc::getsockopt(socket.as_raw_fd(), libc::SOL_PACKET, libc::PACKET_STATISTICS, value, &mut size)
            };
            self.dropped += u64::from(counts.tp_drops);
        }
        self.dropped
    }

    /// The MTU of the Linux interface, past which it discards frames without a word.
    pub(crate) fn interface_mtu(&self) -> Option<usize> {
        let socket = self.queues.first()?.as_raw_fd();
        // SAFETY: zeros are a valid request; the first call fills in its name, and the second its MTU.
        unsafe {
            let mut request: libc::ifreq = mem::zeroed();
            let named = !libc::if_indextoname(self.interface as u32, request.ifr_name.as_mut_ptr()).is_null();
            let answered = named && libc::ioctl(socket, libc::SIOCGIFMTU, &mut request) == 0;
            answered.then_some(request.ifr_ifru.ifru_mtu as usize)
        }
    }
}

/// Returns the interface's index, once it is known that the driver will be let at it.
fn check_interface(spec: &DeviceSpec) -> Result<c_int, Error> {
    let (device, name) = (spec.name(), spec.argument("iface").unwrap_or_default());
    let c_name = CString::new(name).expect("a device has no NUL");
    // SAFETY: `c_name` is a C string.
    let index = unsafe { libc::if_nametoindex(c_name.as_ptr()) };
    if index == 0 {
        let error = Error::new(format!("{device}: there is no Linux interface {name:?} in this network namespace"));
        return Err(error.advise("`ip link` lists those there are"));
    }
    // SAFETY: opens a socket that is bound to no protocol.
    let socket = unsafe { libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0) };
    if socket < 0 {
        let error = Error::new(format!("{device}: cannot open a packet socket: {}", io::Error::last_os_error()));
        return Err(error.advise("Run as root, or with CAP_NET_RAW"));
    }
    // SAFETY: the socket is ours.
    unsafe { libc::close(socket) };
    Ok(index as c_int)
}

/// This process's packet sockets on an interface, oldest first.
fn bound_to(interface: c_int) -> Vec<RawFd> {
    let open = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let mut sockets: Vec<RawFd> = open.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    sockets.retain(|&socket| {
        // SAFETY: zeros are a valid address, and the kernel writes at most `size` bytes over it.
        unsafe {
            let (mut address, mut size) = (mem::zeroed::<libc::sockaddr_ll>(), size_of::<libc::sockaddr_ll>() as u32);
            libc::getsockname(socket, ptr::from_mut(&mut address).cast(), &mut size) == 0
                && (c_int::from(address.sll_family), address.sll_ifindex) == (libc::AF_PACKET, interface)
        }
    });
    sockets.sort_unstable();
    sockets
}

fn duplicate(socket: RawFd) -> Option<OwnedFd> {
    // SAFETY: the driver keeps `socket` open, and the copy is ours.
    unsafe {
        let copy = libc::fcntl(socket, libc::F_DUPFD_CLOEXEC, 0);
        (copy >= 0).then(|| OwnedFd::from_raw_fd(copy))
    }
}

fn set_option<T>(socket: &OwnedFd, option: c_int, value: &T) -> io::Result<()> {
    let (value, size) = (ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: `value` points to `size` readable bytes.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, option, value, size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Runs `probe` on a thread where joining a fanout group succeeds and does nothing.
///
/// Before 25.03 the driver puts even a lone socket in a group that reassembles IPv4 fragments. The whole packet
/// fits no slot, so no fragment would ever get through the router, and a socket cannot leave its group.
fn without_fanout<T: Send>(probe: impl FnOnce() -> T + Send) -> T {
    let filtered = || {
        if let Err(cause) = ignore_fanout_on_this_thread() {
            log::warn!("af_packet ports may lose unlabeled IPv4 fragments: seccomp is not available: {cause}");
        }
        probe()
    };
    thread::scope(|scope| scope.spawn(filtered).join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn ignore_fanout_on_this_thread() -> io::Result<()> {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter};
    let step = |code: u32, k: u32, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
    let unless_skip = |value: u32, steps| step(BPF_JMP | BPF_JEQ | BPF_K, value, steps);
    let argument = |n: usize| offset_of!(seccomp_data, args) + 8 * n + if cfg!(target_endian = "big") { 4 } else { 0 };
    let mut steps = [
        load(offset_of!(seccomp_data, nr)),
        unless_skip(libc::SYS_setsockopt as u32, 5),
        load(argument(1)),
        unless_skip(libc::SOL_PACKET as u32, 3),
        load(argument(2)),
        unless_skip(libc::PACKET_FANOUT as u32, 1),
        // An errno of zero is success.
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ERRNO, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: `program` points to that many steps, which the kernel copies. Both settings bind this thread alone.
    let installed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_usize, 0_usize, 0_usize, 0_usize) == 0
            && libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as usize, &program) == 0
    };
    if installed { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sized(arguments: &str, frame: usize) -> (usize, DeviceSpec) {
        let mut spec = format!("net_af_packet0,iface=a{arguments}").parse().unwrap();
        (size_rings(&mut spec, frame), spec)
    }

    #[test]
    fn every_frame_size_gets_rings_that_hold_it_and_can_be_locked() {
        for frame in 60..10_000 {
            let (slot, spec) = sized("", frame);
            let number = |key| spec.argument(key).unwrap().parse::<usize>().unwrap();
            assert!(frame <= largest_frame(slot), "{spec}");
            assert_eq!(number("blocksz") % slot + number("framecnt") % (number("blocksz") / slot), 0, "{spec}");
            assert!(2 * slot * number("framecnt") < 8 << 20, "{spec}");
        }
    }

    #[test]
    fn the_users_sizes_stand() {
        let (slot, spec) = sized(",framesz=4096", 9000);
        assert_eq!((slot, spec.to_string().as_str()), (4096, "net_af_packet0,iface=a,framesz=4096"));
        assert_eq!(sized(",framecnt=64", 1518).1.argument("framecnt"), Some("64"));
    }
}
