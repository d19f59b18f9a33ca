//! The kernel settings under which it is a host behind the router, and no second router.

use std::path::Path;
use std::{fs, io};

use crate::error::{Context, Error};

const IPV4_CONF: &str = "/proc/sys/net/ipv4/conf";
const IPV6_CONF: &str = "/proc/sys/net/ipv6/conf";

const IPV4: &[(&str, u8)] = &[
    ("forwarding", 0),
    // A packet that came through an LSP need not arrive where the way back leaves.
    ("rp_filter", 0),
    // The router's ICMP errors to its own host come from the host's own address.
    ("accept_local", 1),
    ("accept_redirects", 0),
    // Ask from this link's own address, if it has one, rather than from the router id.
    ("arp_announce", 2),
    ("arp_notify", 1),
    ("promote_secondaries", 1),
    ("ignore_routes_with_linkdown", 1),
];

const IPV6: &[(&str, u8)] = &[
    ("accept_dad", 0),
    ("accept_ra", 0),
    ("accept_redirects", 0),
    // For one interface this forwards nothing: it sets the Router flag in neighbor advertisements.
    ("forwarding", 1),
    ("addr_gen_mode", 0),
    ("keep_addr_on_down", 1),
    ("ndisc_notify", 1),
    ("ignore_routes_with_linkdown", 1),
    ("disable_ipv6", 0),
];

pub(crate) fn prepare_tap(name: &str) -> Result<(), Error> {
    lift_global_rp_filter()?;
    // Routes on nexthop objects are then reported with their next hops spelt out.
    write(Path::new("/proc/sys/net/ipv4/nexthop_compat_mode"), 1)?;
    for (family, settings) in [(IPV4_CONF, IPV4), (IPV6_CONF, IPV6)] {
        settings.iter().try_for_each(|(key, value)| write(&Path::new(family).join(name).join(key), *value))?;
    }
    Ok(())
}

/// It has none with an MTU below 1280, or in a kernel without it.
pub(crate) fn has_ipv6(name: &str) -> bool {
    Path::new(IPV6_CONF).join(name).exists()
}

/// A numbered link answers ARP for its own addresses only. An unnumbered one is reached by the router id.
pub(crate) fn set_numbered(name: &str, numbered: bool) -> Result<(), Error> {
    write(&Path::new(IPV4_CONF).join(name).join("arp_ignore"), numbered.into())
}

/// The kernel filters by the greater of `all` and the interface's own setting. Moving `all` into each
/// interface lets a TAP do without, and leaves every other interface as protected as it was.
fn lift_global_rp_filter() -> Result<(), Error> {
    let all = Path::new(IPV4_CONF).join("all/rp_filter");
    let Some(mode @ 1..) = read(&all) else { return Ok(()) };
    log::info!("moving net.ipv4.conf.all.rp_filter={mode} into each interface, so that the TAPs can do without");
    for interface in fs::read_dir(IPV4_CONF).doing(|| format!("list {IPV4_CONF}"))?.flatten() {
        let path = interface.path().join("rp_filter");
        if read(&path).is_some_and(|own| own < mode) {
            write(&path, mode)?;
        }
    }
    write(&all, 0)
}

fn read(path: &Path) -> Option<u8> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

fn write(path: &Path, value: u8) -> Result<(), Error> {
    if read(path) == Some(value) {
        return Ok(());
    }
    match fs::write(path, value.to_string()) {
        // An older kernel lacks some settings, and an interface without IPv6 all of those.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.doing(|| format!("set {} to {value}", path.display())).map_err(|error| {
            error.advise(&[libc::EROFS], "mount /proc/sys writable, or set \"host\": false on every interface")
        }),
    }
}
